"""The time base that a header states, as in ``Sampling Rate(Hz),50`` or ``dt = 2 ms``."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from structkf.io.records.table import Notes, Timing
from structkf.io.records.timebase.fit import rate_of_step, rates_agree
from structkf.units import factor_for

_KEYS = {
    "rate": r"(?:sampl(?:e|ing)|acquisition)[ _]?(?:rate|freq(?:uency)?)|scan[ _]?rate|sampled at"
    r"|samples[ _]?per[ _]?sec(?:ond)?|abtast(?:rate|frequenz)|messrate|f_?s|sr|rate",
    "step": r"sampl(?:e|ing)[ _]?(?:interval|period|time)|time[ _]?(?:step|increment)"
    r"|delta[ _]?[tx]|wf_increment|dt",
    # These also name the rate of a link, or the step of a load.
    "weak_rate": r"(?:output[ _]?)?data[ _]?rate|odr",
    "weak_step": r"(?:[xt]|time)[ _]?(?:inc(?:r|rement)?|interval|delta|step)|increment|interval",
    "start": r"start(?:[ _]?(?:time|value))?|[tx][ _]?(?:start|org|origin|zero)|(?-i:t_?0|X0)"
    r"|wf_start_offset",
}
_STATEMENT = re.compile(
    r"(?:^|[#%,;\t|]|\s\s|(?P<aside>:))\W{0,20}(?:time_)?(?:"
    + "|".join(f"(?P<{kind}>{keys})" for kind, keys in _KEYS.items())
    + r")(?:[ _]*[\[(]?(?P<before>[a-z\u00b5/]{1,9})[\])]?)?[\s\"]*[\s:=,;|][\s:=,;|\"]*"
    r"(?P<number>[-+]?\.?\d+(?:[.,]\d+)*(?:e[-+]?\d+)?)(?P<date>[-:/]\d)?"
    r" ?(?P<after>[a-z\u00b5/]*)",
    re.IGNORECASE,
)
_LIKE_A_RATE = re.compile(r"\d\s*(?:k?hz|k?sps|k?sa?/s)\b|sampl(?:ing|e[ _]?rate)\D{0,30}\d", re.I)
_COUNT = re.compile(
    r"(?:npts|points|samples|values)[\s:=,;]+(\d{1,9})\b|\b(\d{1,9}) (?:\w+ )?(?:pts|points)", re.I
)
_LATEST_START = 1e6
"""In seconds. A later start is a date, which would only cost the record's times their digits."""


@dataclass(frozen=True)
class _Statement:
    """``value`` is in Hz or in seconds."""

    kind: str
    value: float
    has_unit: bool
    is_weak: bool
    place: str


def stated_timing(lines: Mapping[str, str], notes: Notes) -> Timing:
    """What these lines state, if they all agree. Their keys say where they stand."""
    found = [s for place, line in lines.items() for s in _statements(place, line[:500], notes)]
    starts = [s.value for s in found if s.kind == "start" and abs(s.value) < _LATEST_START]
    timing = [s for s in found if s.kind != "start" and s.value > 0]
    timing = [s for s in timing if not s.is_weak] or [
        s for s in timing if s.has_unit or starts or s.kind == "rate"
    ]
    rates = {s.value if s.kind == "rate" else rate_of_step(s.value, notes): s for s in timing[::-1]}
    stated = {rate: s for rate, s in rates.items() if rate and 1e-100 < rate < 1e100}
    if not stated:
        return Timing()
    if not rates_agree(max(stated), min(stated)):
        notes.warn(
            "sample-rate-conflict",
            f"The header states both {min(stated):g} and {max(stated):g} Hz; neither was used.",
        )
        return Timing()
    rate = min(stated, key=lambda rate: timing.index(stated[rate]))
    # A start is that of the time axis where it comes with a step. Else it may be that of a load.
    is_axis = len(set(starts)) == 1 and any(s.kind == "step" for s in timing)
    return Timing(rate, starts[0] if is_axis else 0.0, stated[rate].place)


def note_unused_rate(lines: Mapping[str, str], notes: Notes) -> None:
    """Keep what looks like a rate, to be pointed out if the record turns out to have none."""
    for place, line in lines.items():
        if _LIKE_A_RATE.search(line[:500]) or any(
            s.kind != "start" for s in _statements(place, line[:500], Notes())
        ):
            notes.if_no_rate = (
                f'"{line.strip()[:80]}" ({place}) may state the sample rate, but was not used. '
                "Give the sample_rate."
            )
            return


def stated_count(lines: Mapping[str, str]) -> int:
    """The number of points that these lines state, or 0."""
    found = next(filter(None, (_COUNT.search(line[:500]) for line in lines.values())), None)
    return int(found[1] or found[2]) if found else 0


def _statements(place: str, line: str, notes: Notes) -> Iterator[_Statement]:
    for found in _STATEMENT.finditer(line):
        key = next(kind for kind in _KEYS if found[kind])
        kind, text = key.removeprefix("weak_"), found["number"]
        if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?|.*[.,].*[.,].*", text):
            if key in ("rate", "step"):
                notes.warn(
                    "sample-rate-doubtful",
                    f'The header\'s "{found[0].strip()}" is ambiguous and was not used.',
                )
            continue
        unit = found["before"] or found["after"]
        if kind == "rate":
            unit = re.sub(r"(?i)(sa?|samples)/s(ec)?$|sps$", "Hz", unit)
            factor = factor_for(unit or "Hz", "frequency")
        else:
            factor = factor_for(unit or "s", "time")
        if factor and not found["date"]:
            value = factor * float(text.replace(",", "."))
            yield _Statement(kind, value, bool(unit), key != kind or bool(found["aside"]), place)
