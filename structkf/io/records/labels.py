"""What the words in a file say: units inside names, which column is time, and the sample rate."""

import re
from collections.abc import Sequence

from structkf.io.records.table import Notes
from structkf.io.records.timebase.fit import rate_of_step
from structkf.units import factor_for, is_blank, parse_unit

_TIME_WORD = (
    r"time|zeit|temps|tiempo|tempo|tijd|czas"
    r"|\u65f6\u95f4|\u6642\u9593|\u0432\u0440\u0435\u043c\u044f"
)
_TIME = re.compile(
    rf"(rel(ative)?|abs(olute)?|elapsed|test|sample|date)?({_TIME_WORD})(s|stamp|vector|axis)?"
    r"|t|tout|xvalue|elapsed|sec(ond)?s|millis|micros"
)
_COUNTER = re.compile(r"index|idx|samples?|scan|row|record|n[or]?|#|(sample|scan)(no|number|index)")
_COMMENT = re.compile(r"(comment|note|remark|marker|event|annotation)s?")
_RATE = r"sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|scan[ _]?rate|abtastrate|fs|sr|rate"
_STEP = (
    r"sampl(?:e|ing)[ _]?(?:interval|period|time)|time[ _]?(?:step|increment)|delta[ _]?[tx]"
    r"|wf_increment|dt"
)
_STATEMENT = re.compile(
    rf"(?:^|[#%,;\t|]|\s\s)\W*(?:time_)?(?:(?P<rate>{_RATE})|{_STEP})"
    r"(?:[ _]*[\[(]?(?P<before>[a-z\u00b5/]{1,9})[\])]?)?[\s\"]*[\s:=,;|][\s:=,;|\"]*"
    r"(?P<number>\d+(?:[.,]\d+)*(?:e[-+]?\d+)?) ?(?P<after>[a-z\u00b5/]*)",
    re.IGNORECASE,
)
# An ending such as _m or _N may as well mean "middle" or "north", so only these count as units.
_SUFFIX = re.compile(r".+?[_ ](g|mg|mm|um|kN|lbf|ue|microstrain|mV|m?mps2?|m?m_s2?|ms2)")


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


def is_counter_name(name: str) -> bool:
    """Whether a column of this name may just number the rows."""
    return bool(_COUNTER.fullmatch(letters(name)))


def is_comment_name(name: str) -> bool:
    """Whether a column of this name holds remarks."""
    return bool(_COMMENT.fullmatch(letters(name)))


def bare_unit(text: str) -> str:
    """A cell of a unit row without its brackets, and "" where it states no unit."""
    text = text.strip()
    return "" if is_blank(text) else re.sub(r"^[\[(]([^()]*)[\])]$", r"\1", text).strip()


def split_label(label: str) -> tuple[str, str]:
    """The name and unit in ``a1 [g]``, ``a1 (g)``, ``a1 / g``, ``a1 in g`` or ``time_ms``."""
    # An apostrophe keeps a spreadsheet from taking a name for a formula.
    label = re.sub(r"^'(?=\s*[-=+@])", "", label.strip())
    if len(label) > 500:
        return label, ""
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


def names_and_units(
    labels: Sequence[str], stated: Sequence[str], notes: Notes
) -> tuple[list[str], list[str]]:
    """Names and units from labels that may hold units, and from units ``stated`` beside them."""
    names, units = [], []
    for label, unit in zip(labels, map(bare_unit, stated), strict=True):
        name, within = split_label(label)
        if unit and within and parse_unit(unit) != parse_unit(within):
            name = label.strip()
            if parse_unit(within):
                notes.warn(
                    "unit-conflict",
                    f'"{name}" is stated to be in "{unit}", which was used, not "{within}".',
                )
        if not unit and not within and (suffix := _SUFFIX.fullmatch(name[-100:])):
            within = suffix[1].replace("_", "/").replace("ms2", "m/s2")
            notes.warn(
                "unit-assumed", f'"{name}" was taken to be in {within}, from the end of its name.'
            )
        names.append(name)
        units.append(unit or within)
    return names, units


def stated_rate(lines: Sequence[str], notes: Notes) -> float | None:
    """The rate in a line such as ``Sampling Rate(Hz),50`` or ``dt = 20 ms``, if all agree."""
    rates = []
    for found in filter(None, (_STATEMENT.search(line[:500]) for line in lines)):
        text, unit = found["number"], found["before"] or found["after"]
        if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?|.*[.,].*[.,].*", text):
            notes.warn(
                "sample-rate-doubtful",
                f'The header\'s "{found[0].strip()}" is ambiguous and was not used.',
            )
            continue
        number = float(text.replace(",", "."))
        if found["rate"]:
            unit = re.sub(r"(?i)(sa?|samples)/s(ec)?$|sps$", "Hz", unit)
            rate = number * (factor_for(unit or "Hz", "frequency") or 0)
        else:
            rate = rate_of_step(number * (factor_for(unit or "s", "time") or 0), notes) or 0
        if 1e-100 < rate < 1e100:
            rates.append(rate)
    if rates and max(rates) > 1.001 * min(rates):
        notes.warn(
            "sample-rate-conflict",
            f"The header states both {min(rates):g} and {max(rates):g} Hz; neither was used.",
        )
        return None
    return rates[0] if rates else None
