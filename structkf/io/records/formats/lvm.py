"""LabVIEW measurement files: a file header, then segments that each have a header and rows."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from structkf._values import Array
from structkf.errors import InputError
from structkf.io.records.labels import bare_unit, split_label
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import NotARecordError, Notes, Table, require_size, require_values
from structkf.io.records.text.cells import Clock, NumberStyle
from structkf.io.records.text.dialect import Dialect, split
from structkf.io.records.text.encoding import choose_encoding, open_text
from structkf.io.records.text.header import Kind
from structkf.io.records.text.rows import RowParser
from structkf.io.records.timebase.alignment import Signal, align, timed_signal
from structkf.io.records.timebase.fit import rate_of_step, rates_agree

_SPECIAL = re.compile(r"^\*\*\*Start_Special.*?^\*\*\*End_Special[^\n]*", re.MULTILINE | re.DOTALL)


@dataclass(frozen=True)
class _Segment:
    """``header`` has, under each key, one cell for each channel."""

    header: dict[str, list[str]]
    signals: list[Signal]

    @property
    def stamp(self) -> str:
        """When the first channel began."""
        return " ".join(self.header.get(key, [""])[0] for key in ("Date", "Time")).strip()


def read(path: Path, options: ReadOptions, notes: Notes) -> Table:
    """All segments joined in time, or the one that ``dataset`` numbers from 0."""
    require_values(path.stat().st_size // 4)
    with open_text(path, choose_encoding(path, options.encoding, notes)) as file:
        text = _SPECIAL.sub(lambda special: "\n" * special[0].count("\n"), file.read())
    declared = re.search(r'^"?Separator"?(.)', text, re.MULTILINE)
    separator = declared[1] if declared else "\t"
    parts = re.split(r'(?m)^(?="?Channels"?[\t,;]"?\d)', text)
    if len(parts) < 2:
        raise NotARecordError("It has no segment of readings.")
    lines = np.cumsum([1] + [part.count("\n") for part in parts]).tolist()
    numbers = options.chosen or range(len(parts) - 1)
    if not all(isinstance(n, int) and n < len(parts) - 1 for n in numbers):
        raise InputError(f"Its segments are the datasets 0 to {len(parts) - 2}.")
    segments = [
        _read_segment(parts[int(n) + 1], lines[int(n) + 1], separator, options, notes)
        for n in numbers
    ]
    return align(_join(segments, notes), notes)


def _read_segment(
    text: str, line: int, separator: str, options: ReadOptions, notes: Notes
) -> _Segment:
    titles = re.search(r'^"?X_Value.*\n?', text, re.MULTILINE)
    if titles is None:
        raise InputError(f'The segment at line {line} has no row of names that begins "X_Value".')
    names, body = split(titles[0], separator), text[titles.end() :]
    while not names[-1] or names[-1] == "Comment":
        names.pop()
    require_size(0, len(names))
    count = int(split(text[: text.index("\n")], separator)[1])
    channels = [i for i, name in enumerate(names) if name != "X_Value"][:count]
    names = names[: channels[-1] + 1]
    rows = (split(row, separator) + [""] * len(names) for row in text[: titles.start()].split("\n"))
    header = {row[0]: [row[i] for i in _header_cells(row, channels)] for row in rows}
    if any(axis not in ("", "Time") for axis in header.get("X_Dimension", [])):
        raise NotARecordError(f"It is over {header['X_Dimension'][0].lower()}, not over time.")
    # Old versions do not declare the decimal mark, and the numbers never group thousands.
    sample = "".join(header.get("Delta_X", [])) + " " + body[:2000]
    has_commas = separator != "," and len(re.findall(r"\d,\d", sample)) > sample.count(".")
    style = NumberStyle("," if has_commas else ".")
    notes.guesses["decimal"] = style.decimal
    values = _read_rows(
        body, Dialect(separator, style), len(names), line + text.count("\n", 0, titles.end()), notes
    )

    def stated(key: str, number: int) -> str:
        return header[key][number] if key in header else ""

    signals = []
    for number, column in enumerate(channels):
        name = names[column]
        unit = bare_unit(stated("Y_Unit_Label", number)) or split_label(name)[1]
        time = values[:, max(i for i in range(column) if names[i] == "X_Value")]
        step = style.read(stated("Delta_X", number)) or 0.0
        if np.isfinite(time).sum() > 1 and options.time_column is not False:
            signal = timed_signal(name, unit, values[:, column], time, notes)
            if step > 0 and signal.rate and not rates_agree(1 / step, signal.rate):
                notes.warn(
                    "sample-rate-conflict",
                    f"The header states a step of {step:g} s, but the time column gives "
                    f"{signal.rate:g} Hz, which was used.",
                )
        else:
            start = np.nan_to_num(style.read(stated("X0", number)) or 0.0)
            # A slower channel has fewer samples, and leaves the rest of its column empty.
            count = 1 + np.flatnonzero(~np.isnan(values[:, column])).max(initial=0)
            is_short = len(set(header.get("Delta_X", []))) > 1
            readings = values[: count if is_short else None, column]
            rate = rate_of_step(step, Notes() if options.sample_rate else notes)
            signal = Signal(name, unit, readings, rate, float(start))
        if (style.read(stated("Samples", number)) or 0) > len(signal.values):
            notes.warn(
                "file-incomplete",
                f"The header states {stated('Samples', number)} samples, but there are fewer.",
            )
        signals.append(signal)
    return _Segment(header, signals)


def _header_cells(row: list[str], channels: list[int]) -> list[int]:
    """Entries stand above their channels, though some writers pack them side by side."""
    packed = list(range(1, len(channels) + 1))
    return packed if all(row[i] for i in packed) else channels


def _read_rows(body: str, dialect: Dialect, width: int, line: int, notes: Notes) -> Array:
    """Rows may end in a comment, or early where the last channels have no more samples."""
    mark = dialect.separator
    rows = []
    for row in body.rstrip(f"\n {mark}").split("\n"):
        cells = row.split(mark)[:width] if row.strip(f" {mark}") else []
        rows.append(mark.join(cells + [""] * (width - len(cells)) * bool(cells)))
    kinds: list[Kind] = ["number"] * width
    [values] = RowParser(dialect, kinds, line, notes).blocks(["\n".join(rows)])
    if not len(values):
        raise NotARecordError(f"It has no readings at line {line}.")
    return values


def _join(segments: list[_Segment], notes: Notes) -> list[Signal]:
    """Lay segments end to end, each at its X0 or, where those begin anew, at its stamp."""
    if len(segments) == 1:
        return segments[0].signals
    refusal = InputError(
        f"Its {len(segments)} segments are separate runs. Choose one with dataset = 0 to "
        f"{len(segments) - 1}."
    )
    if len({tuple((s.name, s.unit) for s in segment.signals) for segment in segments}) > 1:
        raise refusal
    clock = Clock()
    stamps = [clock.read(segment.stamp) or 0.0 for segment in segments]
    joined = []
    for parts in zip(*(segment.signals for segment in segments), strict=True):
        first, rate = parts[0], parts[0].rate
        if rate is None or not all(part.rate and rates_agree(rate, part.rate) for part in parts):
            raise refusal
        offsets = [part.start - first.start for part in parts]
        places = np.rint(rate * np.array(offsets if any(offsets) else stamps))
        lengths = np.array([len(part.values) for part in parts])
        gaps = np.diff(places) - lengths[:-1]
        gaps[abs(gaps) <= 2e-3 * lengths[:-1]] = 0  # as a step of few digits would cause
        if not (gaps >= 0).all() or gaps.sum() > lengths.sum():
            raise refusal
        if gaps.any():
            notes.warn("time-gap", "The gaps between its segments are missing readings.")
        pieces = [first.values]
        for gap, part in zip(gaps, parts[1:], strict=True):
            pieces += [np.full(int(gap), np.nan), part.values]
        joined.append(Signal(first.name, first.unit, np.concatenate(pieces), rate, first.start))
    return joined
