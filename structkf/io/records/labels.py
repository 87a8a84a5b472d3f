"""What the words in a file say: units inside names, and which column is time."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from structkf.io.records.table import Notes
from structkf.units import factor_for, is_blank, parse_unit

_TIME_WORD = (
    r"time|zeit|temps|tiempo|tempo|tijd|czas"
    r"|\u65f6\u95f4|\u6642\u9593|\u0432\u0440\u0435\u043c\u044f"
)
_TIME = re.compile(
    rf"(rel(ative)?|abs(olute)?|elapsed|test|sample|date)?({_TIME_WORD})(s|stamp|vector|axis)?"
    r"|t|tout|xvalue|elapsed|sec(ond)?s|millis|micros"
)
_COUNTER = re.compile(
    r"index|idx|samples?|scan|row|record|n[or]?|#|count(er)?|cnt|seq(uence)?|points?"
    r"|(sample|scan|record|row|packet|frame|seq(uence)?)(no|nr|num|number|index|id|count(er)?)?"
)
_FREQUENCY = re.compile(r"freq.*|f|w|omega|hz|f(hz|vec(tor)?|axis)")
_PART = re.compile(r"(?<![a-z])(?:(re|real)|im|imag|imaginary)(?:[ _]?part)?(?![a-z])", re.I)
_COMMENT = re.compile(r"(comment|note|remark|marker|event|annotation)s?")
# An ending such as _m or _N may as well mean "middle" or "north", so only these count as units.
_SUFFIX = re.compile(r".+?[_ ](g|mg|mm|um|kN|lbf|ue|microstrain|mV|m?mps2?|m?m_s2?|ms2)")

_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_OTHER_UNITS = re.compile(
    r"(?:\u00b0|deg(?:rees?)?[ _]?)[CFK]?|[CFK]|[mu\u00b5]?A|amps?|[kM]?(?:ohms?|\u03a9|W)|rpm|%?RH"
    r"|dBA?|kg|(?:rad|deg|\u00b0)(?:/s(?:ec)?(?:\^?2|\u00b2)?)?|km/h|[u\u00b5n]T|lux|unitless|pC",
    re.IGNORECASE,
)
"""Units that loggers write beside those of vibration, and that so mark a row of units."""
_UNIT_WORD = re.compile(
    r"(?<![^\W\d_])(?<![a-zA-Z][./:'-])(m?g|(?<=_)G|[cmu\u00b5\u03bc]m|kN|lbf|[u\u00b5\u03bc][e\u03b5]"
    r"|microstrain|m?V|[Vv]olts?|psi|[kM]Pa|ips|mils?|[Gg]al|inch(?:es)?)(?![^\W_]|[./:-][dy\d])"
)
"""Units other than SI, which even among other words can hardly mean anything else."""
_RANGE = re.compile(
    r"(?:range[ :=]*)?(?P<span>\u00b1|\+/?-|-?\d[\d.]* ?(?:-|\.{2,3}|to) ?\+?)? ?"
    r"(?P<size>[1-9][\d.]*) ?(?P<unit>\D.*)?",
    re.IGNORECASE,
)


class Labels(NamedTuple):
    """For each column its name, its unit, and where in the file the unit stands."""

    names: list[str]
    units: list[str]
    sources: list[str]


def letters(name: str) -> str:
    """``name`` in lower case, without spaces or punctuation."""
    return re.sub(r"[\s_.:-]", "", name).casefold()


def is_time_name(name: str) -> bool:
    """Whether ``name`` can only mean time."""
    return bool(_TIME.fullmatch(letters(name)))


def mentions_time(name: str) -> bool:
    """Whether ``name`` may mean time, which the values must then confirm."""
    return is_time_name(name) or bool(re.search(_TIME_WORD, name.casefold()))


def begins_with_time(name: str) -> bool:
    """Whether ``name`` reads like the title of a time axis, as ``Time DEVICE_1`` does."""
    return is_time_name(name) or bool(re.match(_TIME_WORD, name.casefold()))


def is_clock(name: str, unit: str) -> bool:
    """Whether a channel of this name and unit holds the times of others."""
    name, within = split_label(name)
    if unit := unit or within:
        return mentions_time(name) and bool(factor_for(unit, "time"))
    return is_time_name(name) and name != "T"  # which may be a temperature


def is_frequency_name(name: str) -> bool:
    """Whether ``name`` may be that of a frequency axis."""
    return bool(_FREQUENCY.fullmatch(letters(name)))


def complex_pairs(names: Sequence[str]) -> dict[str, tuple[int, int]]:
    """The columns of real and imaginary parts, such as ``Re(a1)`` and ``Im(a1)``, by their stem."""
    parts: dict[bool, dict[str, int]] = {True: {}, False: {}}
    for column, name in enumerate(names):
        if found := _PART.search(name):
            stem = name[: found.start()] + name[found.end() :]
            parts[bool(found[1])][stem.strip(" _.:,()[]")] = column
    return {
        stem: (i, parts[False][stem]) for stem, i in parts[True].items() if stem in parts[False]
    }


def looks_like_unit(text: str) -> bool:
    """Whether ``text`` is a unit, be it one that no sensor here measures in."""
    return bool(parse_unit(text) or _OTHER_UNITS.fullmatch(text))


def unit_word_in(text: str) -> str:
    """The first word in a text that is a unit other than SI, or ""."""
    found = _UNIT_WORD.search(text)
    return found[1] if found else ""


def is_counter_name(name: str) -> bool:
    """Whether a column of this name may just number the rows."""
    return bool(_COUNTER.fullmatch(letters(name)))


def is_comment_name(name: str) -> bool:
    """Whether a column of this name holds remarks."""
    return bool(_COMMENT.fullmatch(letters(name)))


def bare_unit(text: str) -> str:
    """A cell of a unit row without its brackets, and "" where it states no unit."""
    text = text.strip()
    if is_blank(text):
        return ""
    text = re.sub(r"^[\[(]([^()]*)[\])]$", r"\1", text).strip()
    return _beside_range(text) or text


def _beside_range(text: str) -> str:
    """The unit in ``+-16 g``, ``0..10 V``, ``g (+-16)`` or ``g, +-16 g``, and else ""."""
    parts = [part for part in map(str.strip, re.split(r"[,;()]", text[:100])) if part]
    spans = [found for part in parts if (found := _RANGE.fullmatch(part)) and found["span"]]
    if len(spans) != 1 or len(parts) > 2:
        return ""
    unit = next((part for part in parts if part != spans[0][0]), spans[0]["unit"] or "")
    return unit if parse_unit(unit) else ""


def split_label(label: str) -> tuple[str, str]:
    """The name and unit in ``a1 [g]``, ``a1 (g)``, ``a1 / g``, ``a1 in g`` or ``time_ms``."""
    # An apostrophe keeps a spreadsheet from taking a name for a formula.
    label = re.sub(r"^'(?=\s*[-=+@])", "", label.strip())
    if len(label) > 500:
        return label, ""
    if (plain := label.translate(_WIDE_BRACKETS)) != label and split_label(plain)[1]:
        return split_label(plain)
    if (found := re.fullmatch(r"(.*?)[\s_/]*\[([^\[\]]*)\]", label)) and not re.fullmatch(
        r"\d+|[-+]?[xyzXYZ][-+]?", found[2]
    ):
        return found[1], bare_unit(found[2])
    for pattern in (r"(.*?)[\s_]*\((.+)\)", r"(.*)\s\((.+)\)", r"(.+?)(?:\s*[/,:]|\sin\s)\s*(.+)"):
        if (found := re.fullmatch(pattern, label)) and parse_unit(found[2]):
            return found[1], found[2].strip()
    if (found := re.fullmatch(r"(.+)[_ ](\w+)", label)) and (
        mentions_time(found[1]) and factor_for(found[2], "time")
    ):
        return found[1], found[2]
    return label, ""


def read_labels(
    labels: Sequence[str], stated: Sequence[str], notes: Notes, places: str | Sequence[str] = ""
) -> Labels:
    """From labels that may hold units, and from the units ``stated`` for them at ``places``."""
    read = Labels([], [], [])
    places = [places] * len(labels) if isinstance(places, str) else places
    for label, unit, place in zip(labels, map(bare_unit, stated), places, strict=True):
        name, within = split_label(label)
        if unit and within and parse_unit(unit) != parse_unit(within):
            name = label.strip()
            if parse_unit(within):
                notes.warn(
                    "unit-conflict",
                    f'"{name}" is stated to be in "{unit}", which was used, not "{within}".',
                )
        read.names.append(name)
        read.units.append(
            unit or within or _unit_inside(name[-200:].translate(_WIDE_BRACKETS), notes)
        )
        read.sources.append(place if unit else "its name")
    return read


def _unit_inside(name: str, notes: Notes) -> str:
    """The unit in ``Z (mm), point 3``, ``X (100g)`` or ``a1_g``, which all stay whole as names."""
    brackets = [text.strip() for text in re.findall(r"[\[(]([^()\[\]]+)[\])]", name)]
    units = {text for text in brackets if parse_unit(text) and not factor_for(text, "frequency")}
    # A single letter may as well be a side or an axis.
    if len(plain := {unit for unit in units if len(unit) > 1 or unit in "gmsNV"}) == 1:
        return plain.pop()
    unit, how = "", "the range in"
    for text in brackets:
        # Without a sign, only an accelerometer's range is sure. "(10 mm)" may be a place.
        size = _RANGE.fullmatch(text)
        is_range = size and factor_for(size["unit"] or "", "acceleration")
        unit = unit or _beside_range(text) or (size["unit"] if size and is_range else "")
    if not unit and (suffix := _SUFFIX.fullmatch(name)):
        unit, how = suffix[1].replace("_", "/").replace("ms2", "m/s2"), "the end of"
    if unit:
        notes.warn("unit-assumed", f'"{name}" was taken to be in {unit}, from {how} its name.')
    return unit


def doubt_names(bare: Sequence[str], notes: Notes) -> None:
    """Point out what looks like a unit in the names of channels that have none."""
    for name in bare:
        # In a name as short as "g" or "1V", the letter is no unit.
        if (word := unit_word_in(name[:500])) and (len(word) > 1 or len(name) > 3):
            notes.warn(
                "unit-assumed",
                f'The name "{name}" speaks of "{word}", but channels with no unit are taken as '
                "SI. If not, give the units.",
            )
            return
