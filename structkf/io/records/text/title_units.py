"""Units in a title block: ``Units: g``, ``Time in ms``, ``a1 [g], a2 [V]``."""

import re
from collections.abc import Iterator, Mapping

from structkf.io.records.labels import Labels, letters, mentions_time, unit_word_in
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import Notes
from structkf.units import factor_for, parse_unit

_WORD = r'[^\s,;:=|"()\[\]]+'
_OF_ONE = re.compile(
    rf"(?:[\s_]*(?:units?|einheit)[\s:=,;\"]+|\s+in(?:\s+units\s+of)?\s+|\s*[:=\[(]\s*)"
    rf"(?=({_WORD})(?:[\])](?![\s,;:=]*[-+.]?\d)|\W*$|\s*[,;|\t]|\s+and\s))",
    re.IGNORECASE,
)
_OF_ALL = re.compile(
    r"\W*(?:(?:all|y|vertical|data|values?|channels?|amplitudes?|signals?|readings?|are|is"
    r"|accelerations?|velocity|displacements?|strains?|forces?)[\s_]+)*"
    r"(?:(?:in\s+)?(?:units?|einheit(?:en)?)(?:\s+of)?\b|(?<=\s)in\s)(.*)",
    re.IGNORECASE,
)
_SPEAKS_OF_UNITS = re.compile(r"(?:units?|einheit)\b(.*)|\sin\s+(\S+)\W*$", re.IGNORECASE)


def with_title_units(
    labels: Labels, title: Mapping[int, str], options: ReadOptions, notes: Notes
) -> Labels:
    """Give columns without a unit the one that the ``title`` lines, by number from 0, state."""
    names, units, sources = labels.names, list(labels.units), list(labels.sources)
    title = {number: line[:500] for number, line in title.items() if line.strip()}
    unused = dict(title)
    subjects = _subjects(names)
    for number, line in title.items():
        stated = dict(_of_named_columns(line, subjects)) or _of_all_columns(line, names, units)
        for column, unit in stated.items():
            is_time = mentions_time(names[column])
            if units[column] or is_time != bool(factor_for(unit, "time")):
                continue
            units[column], sources[column] = unit, f"line {number + 1}"
            unused.pop(number, None)
            if not is_time and options.units is None and _differs_from_si(unit):
                notes.warn(
                    "unit-assumed",
                    f'Channels with no unit of their own were taken to be in "{unit}", as line '
                    f"{number + 1} says. If that is wrong, give the units.",
                )
    bare = [name for name, unit in zip(names, units, strict=True) if not unit]
    _doubt(unused, bare, options, notes)
    return Labels(names, units, sources)


def _differs_from_si(text: str) -> bool:
    unit = parse_unit(text)
    return bool(unit and (unit.factor != 1 or unit.measures("raw signal")))


def _subjects(names: list[str]) -> dict[str, int]:
    """The words by which a title block may mean each column."""
    subjects = {}
    if times := [i for i, name in enumerate(names) if mentions_time(name)]:
        subjects = dict.fromkeys(("time", "horizontal", "x", "xaxis"), times[0])
    return subjects | {letters(name): i for i, name in enumerate(names) if name}


def _of_named_columns(line: str, subjects: Mapping[str, int]) -> Iterator[tuple[int, str]]:
    for found in _OF_ONE.finditer(line):
        # The whole clause must be the name, since "Record time (min)" is about something else.
        clause = re.split(r"[,;:|\t#%\])]|\sand\s", line[: found.start()])[-1]
        column = subjects.get(letters(clause.strip(' "/')))
        if column is not None and parse_unit(unit := found[1].rstrip(".")):
            yield column, unit


def _of_all_columns(line: str, names: list[str], units: list[str]) -> dict[int, str]:
    """A list with a unit for each column, or one unit for channels that are all named alike."""
    found = _OF_ALL.fullmatch(line)
    listed = [word.rstrip(".") for word in re.findall(_WORD, found[1])] if found else []
    if not listed or not all(map(parse_unit, listed)):
        return {}
    channels = [i for i, name in enumerate(names) if not mentions_time(name)]
    if len(listed) in (len(names), len(channels)):
        columns = range(len(names)) if len(listed) == len(names) else channels
        return dict(zip(columns, listed, strict=True))
    stems = {re.sub(r"[\d+]|[xyz]$|^[xyz]", "", letters(names[i])) for i in channels}
    # Among columns without names, one may be the time.
    if len(listed) > 1 or len(stems) > 1 or not all(names) or any(units[i] for i in channels):
        return {}
    return dict.fromkeys(channels, listed[0])


def _doubt(title: Mapping[int, str], bare: list[str], options: ReadOptions, notes: Notes) -> None:
    """Point out a unit that may mean any of the ``bare`` columns, which would else pass as SI."""
    timed = [mentions_time(name) for name in bare]
    is_time_open = any(timed) and options.time_unit is None
    are_channels_open = not all(timed) and options.units is None
    for number, line in title.items():
        found = _SPEAKS_OF_UNITS.search(line)
        words = re.findall(_WORD, (found[1] or found[2] or "") if found else "")
        for word in [*words, unit_word_in(line)]:
            unit = None if word == "in" else parse_unit(word.rstrip("."))
            if unit is None or unit.quantity in (None, "frequency"):
                continue
            said = f'Line {number + 1} speaks of "{word}", but'
            if unit.measures("time"):
                if unit.factor != 1 and is_time_open:
                    notes.warn(
                        "time-unit-assumed",
                        f"{said} that was not used for the time column. Give time_unit.",
                    )
            elif are_channels_open and _differs_from_si(word.rstrip(".")):
                are_channels_open = False
                notes.warn(
                    "unit-assumed",
                    f"{said} channels with no unit are taken as SI. If not, give the units.",
                )
