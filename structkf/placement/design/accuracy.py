"""The fewest sensors that reach a required accuracy."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

from structkf._values import positive
from structkf.errors import InputError
from structkf.placement.design.objectives import Objective
from structkf.placement.design.optimisation import LayoutOptimiser
from structkf.placement.errors import TAPS, Spread
from structkf.placement.expected import posterior
from structkf.placement.wording import SUBJECTS, in_words, percent
from structkf.units import factor_for

MOST_SENSORS = 12
"""That are tried, beyond the fixed ones, where no count is given."""

_REMEDIES = {
    posterior.STRUCTURE: "Weigh and measure the structure, and state its tolerances.",
    posterior.GAINS: "Calibrate the sensors, and state the tolerance of their gain.",
    posterior.MOUNTING: "Weigh the sensors, measure where they sit, and state those tolerances.",
    posterior.PLACE: "State a closer position_tolerance for the force.",
    posterior.MODES: "Give the model more modes, or use a softer tip and give its bandwidth.",
    posterior.NOISE: "Use quieter sensors or harder hits, or give the model more modes.",
    posterior.RIVALS: "Allow more sensors, or points off the lines of symmetry.",
}


@dataclass(frozen=True)
class Accuracy:
    """A ``value`` in SI. Its ``kind`` is ``"length"`` or ``"share"`` if it came with a unit."""

    value: float
    kind: str | None = None

    @classmethod
    def of(cls, given: float | str) -> Self:
        """From a number, or from text such as ``"2 mm"`` or ``"5 %"``."""
        if not isinstance(given, str):
            return cls(positive(given, "The accuracy"))
        number, unit = re.fullmatch(r"\s*([-+\d.]*(?:e[-+]?\d+)?)\s*(.*?)\s*", given, re.S).groups()  # type: ignore[union-attr]
        factor = {"": 1.0, "%": 0.01}.get(unit) or factor_for(unit, "displacement")
        try:
            value = float(number) * factor  # type: ignore[operator]
        except (TypeError, ValueError):
            raise InputError(
                f'The accuracy "{given}" is neither a length nor a share. Write it as "2 mm" or '
                '"5 %".'
            ) from None
        return cls(positive(value, "The accuracy"), {"": None, "%": "share"}.get(unit, "length"))

    def require_suits(self, objective: str, subject: str | None) -> None:
        """Refuse an accuracy that the objective's error cannot be held against."""
        if subject is None:
            raise InputError(
                f'An accuracy is that of a hit, which the objective "{objective}" does not judge. '
                "Give a count, or choose location, force, located-force or virtual."
            )
        wanted, example = ("length", "2 mm") if subject == "place" else ("share", "5 %")
        if self.kind not in (None, wanted) or (wanted == "share" and self.value >= 1):
            raise InputError(
                f'The objective "{objective}" takes a {wanted} as its accuracy, like "{example}".'
            )


def fewest(
    optimiser: LayoutOptimiser,
    objective: Objective,
    counts: range,
    reaches: Callable[[list[int]], bool],
) -> list[int]:
    """The smallest layout found that ``reaches`` the accuracy, or else the best of the largest.

    Sensors are added until it is reached. Then one is taken away and the others are moved, for as
    long as that still reaches it.
    """
    layout = optimiser.best(objective, counts[0])
    while not reaches(layout):
        if len(layout) >= counts[-1] or (more := optimiser.grown(objective, layout)) == layout:
            layout = optimiser.improved(objective, layout)
            if not reaches(layout):
                return layout
            break
        layout = more
    while len(layout) > counts[0] + 1:
        fewer = optimiser.improved(objective, optimiser.ranked(layout, objective)[:-1])
        if not reaches(fewer):
            break
        layout = fewer
    better = optimiser.improved(objective, layout) if len(layout) > counts[0] else layout
    return better if reaches(better) else layout


def refusal(
    wanted: float, subject: str, unit: str, count: int, found: Sequence[Spread], *, anywhere: bool
) -> InputError:
    """The best that can be had, and what limits it. ``found`` is as built, then calibrated."""
    best, calibrated = found
    area = " Hits beside supports are the worst; if none land there, give a hit_area." * anywhere
    causes = list(best.causes.items())[:2]
    limits = " and ".join(f"{cause} ({percent(share)})" for cause, share in causes)
    asked, margin, median, taught = (
        in_words(subject, error, unit)
        for error in (wanted, best.margin, best.median, calibrated.margin)
    )
    return InputError(
        f"No layout of up to {count} sensors was found to give the {SUBJECTS[subject]} to {asked}. "
        f"The best holds 19 of 20 hits to {margin}, with a median of {median}; after {TAPS} "
        f"calibration taps, to {taught}. Its variance comes mostly from {limits}. "
        f"{_REMEDIES[causes[0][0]]}{area}"
    )
