"""A frequency response in SI, from values in the units that its file states."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from structkf._values import Array, ComplexArray
from structkf.diagnostics import DERIVED, Diagnosed, Diagnostic
from structkf.errors import InputError
from structkf.io.records.table import Notes
from structkf.units import Unit, factor_for, parse_unit

_FORCE, _MOMENT = Unit(1.0, (0, 1, 0, 0)), Unit(1.0, (1, 1, 0, 0))
_RESPONSES = ("displacement", "velocity", "acceleration", "strain", "pressure")


@dataclass(frozen=True, eq=False)
class FrequencyResponse(Diagnosed):
    """The complex ratio of a response to a reference, in SI, at ``frequencies`` in Hz.

    ``response`` and ``reference`` are labels such as ``"101Z+"``, and ``name`` is the function's
    title. A quantity is "" where the file does not state it.
    """

    frequencies: Array
    values: ComplexArray
    response: str
    reference: str
    response_quantity: str
    reference_quantity: str
    name: str = ""
    warnings: Sequence[str] = DERIVED
    diagnostics: Sequence[Diagnostic] = DERIVED


@dataclass(frozen=True)
class Ratio:
    """The quantities above and below the line, and the factor of their ratio to SI."""

    response: str
    reference: str
    factor: float


def ratio_of(label: str, reference: str = "") -> Ratio | None:
    """What a unit such as ``g/N``, ``(1/N)*(m/s^2)`` or ``1/kg`` means, if it is one per load.

    ``reference`` is "moment" where that is known, since ``m/(N m)`` is also a strain per force.
    """
    below = label.rpartition("/")[2]
    is_moment = reference == "moment" or ("/" in label and bool(factor_for(below, "moment")))
    text = re.sub(r"\bkg\b", "(N s2/m)", label)
    text = re.sub(r"\(\s*1\s*/([^()]+)\)", r" /(\1) ", text)
    unit = parse_unit(re.sub(r"^\s*1\s*(?=/)|\*\s*(?=/)", "", text))
    if unit is None:
        return None
    response = unit.times(_MOMENT if is_moment else _FORCE)
    if response.quantity not in _RESPONSES:
        return None
    return Ratio(response.quantity, "moment" if is_moment else "force", unit.factor)


def hertz_in(label: str, title: str) -> float:
    """The factor to Hz from the unit of a frequency axis, which is Hz where none is stated."""
    if label.lower().startswith("rad"):
        return 1 / math.tau
    if label.lower() in ("rpm", "cpm"):
        return 1 / 60
    if factor := factor_for(label or "Hz", "frequency"):
        return factor
    raise InputError(f'{title} is over "{label}", which is no unit of frequency.')


def frequency_response(
    frequencies: Array,
    values: ComplexArray,
    ratio: Ratio,
    labels: tuple[str, str, str],
    title: str,
    notes: Notes,
) -> FrequencyResponse:
    """With the ``labels`` of the response, the reference and the whole. Errors name ``title``."""
    if not (np.diff(frequencies) > 0).all():
        raise InputError(f"The frequencies of {title[0].lower()}{title[1:]} do not rise.")
    if not (known := np.isfinite(values)).any():
        raise InputError(f"{title} has no finite value.")
    if not known.all():
        notes.warn(
            "content-skipped",
            f"{title} has no value at {np.sum(~known)} frequencies, which were left out.",
        )
    frequencies, values = frequencies[known], values[known].astype(complex) * ratio.factor
    frequencies.flags.writeable = values.flags.writeable = False
    return FrequencyResponse(
        frequencies,
        values,
        *labels[:2],
        ratio.response,
        ratio.reference,
        labels[2],
        diagnostics=notes.diagnostics,
    )


def named_response(
    frequencies: Array, values: ComplexArray, name: str, unit: str
) -> FrequencyResponse:
    """One of which only a name, which may be ``response/reference``, and a unit are known."""
    notes, title = Notes(), f'The function "{name}"'
    if not unit:
        notes.warn(
            "unit-assumed",
            f"{title} has no unit, and was taken as a frequency response in SI, of the quantity "
            "that its sensor measures.",
        )
    if (ratio := ratio_of(unit) if unit else Ratio("", "", 1.0)) is None:
        raise InputError(f'{title} is in "{unit}", which is no response per force, such as g/N.')
    response, _, reference = name.removeprefix("FRF ").partition("/")
    labels = response.strip(), reference.strip(), name
    return frequency_response(frequencies, values, ratio, labels, title, notes)
