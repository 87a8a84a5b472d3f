"""LabVIEW measurement files: a file header, then segments that each have a header and rows."""

import re
from dataclasses import dataclass, replace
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
from structkf.io.records.timebase.alignment import Signal, align, column_title, on_times, seconds_in
from structkf.io.records.timebase.fit import rate_of_step, rates_agree

_SPECIAL = re.compile(r"^\*\*\*Start_Special.*?^\*\*\*End_Special[^\n]*", re.MULTILINE | re.DOTALL)


@dataclass(frozen=True)
class _Axis:
    """A channel's X0 and Delta_X in seconds, and the seconds in their unit."""

    start: float
    step: float
    seconds: float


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

    stated = [{key: cells[i] for key, cells in header.items()} for i in range(len(channels))]
    clocks = [max(i for i in range(column) if names[i] == "X_Value") for column in channels]
    axes = [_axis(entries, style, options) for entries in stated]
    has_times = bool(np.isfinite(values[:, clocks[0]]).any())
    delays = _delays(stated, axes, len(values), has_times, notes)
    signals: list[Signal] = []
    for number, column in enumerate(channels):
        name, entries, axis = names[column], stated[number], axes[number]
        label = bare_unit(entries.get("Y_Unit_Label", ""))
        unit, source = (label, "Y_Unit_Label") if label else (split_label(name)[1], "its name")
        signal = Signal(name, unit, values[:, column], None, unit_source=source)
        time = values[:, clocks[number]] * axis.seconds
        is_timed = np.isfinite(time).sum() > 1 and options.time_column is not False
        # One column of times is that of the first channel after it.
        owner = clocks.index(clocks[number])
        if is_timed and (axis.step == axes[owner].step or not axis.step):
            signal = _on_column(signal, time, axis.step, notes)
            signal = replace(signal, start=signal.start + axis.start - axes[owner].start)
        else:
            # A slower channel has fewer samples, and leaves the rest of its column empty.
            count = 1 + np.flatnonzero(~np.isnan(signal.values)).max(initial=0)
            is_short = len({other.step for other in axes}) > 1
            shift = signals[owner].start - axes[owner].start if is_timed else delays[number]
            signal = replace(
                signal,
                values=signal.values[: count if is_short else None],
                rate=rate_of_step(axis.step, Notes() if options.sample_rate else notes),
                start=axis.start + shift,
                rate_source="Delta_X",
            )
        if (style.read(entries.get("Samples", "")) or 0) > len(signal.values):
            notes.warn(
                "file-incomplete",
                f"The header states {entries['Samples']} samples, but there are fewer.",
            )
        signals.append(signal)
    return _Segment(header, signals)


def _axis(entries: dict[str, str], style: NumberStyle, options: ReadOptions) -> _Axis:
    seconds = seconds_in("", bare_unit(entries.get("X_Unit_Label", "")), options) or 1.0
    start, step = (np.nan_to_num(style.read(entries.get(k, "")) or 0.0) for k in ("X0", "Delta_X"))
    return _Axis(float(start) * seconds, float(step) * seconds, seconds)


def _delays(
    stated: list[dict[str, str]], axes: list[_Axis], rows: int, is_timed: bool, notes: Notes
) -> list[float]:
    """How much later than the first each channel began by its stamp, where X0 does not say."""
    clock = Clock()
    stamps = (f"{entries.get('Date', '')} {entries.get('Time', '')}".strip() for entries in stated)
    delays = [float(np.nan_to_num(clock.read(stamp) or 0.0)) for stamp in stamps]
    spread, step = max(delays) - min(delays), axes[0].step
    if len({axis.start for axis in axes}) > 1 or not 0 < step / 100 < spread:
        return [0.0] * len(axes)
    is_used = not is_timed and spread < rows * step
    notes.warn(
        "time-uneven",
        f"The channels' stamps differ by up to {spread:.3g} s, and they were "
        f"{'not ' * (not is_used)}shifted by that.",
    )
    return [(delay - min(delays)) * is_used for delay in delays]


def _on_column(signal: Signal, time: Array, step: float, notes: Notes) -> Signal:
    signal = on_times(signal, time, notes, column_title("X_Value"))
    if step > 0 and signal.rate and not rates_agree(1 / step, signal.rate):
        notes.warn(
            "sample-rate-conflict",
            f"The header states a step of {step:g} s, but the time column gives "
            f"{signal.rate:g} Hz, which was used.",
        )
    return signal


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
        joined.append(replace(first, values=np.concatenate(pieces)))
    return joined
