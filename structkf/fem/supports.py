"""The conditions that a support can have."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

from scipy.sparse import csr_array

from structkf._values import positive, settle
from structkf.errors import InputError, suggest

# Whether each condition holds the deflection, and the slope across the support.
CONDITIONS = {
    "pinned": (True, False),
    "clamped": (True, True),
    "free": (False, False),
    "sliding": (False, True),
}


@dataclass(frozen=True)
class ElasticSupport:
    """A beam's end or a plate's edge on springs, as a bolted one is.

    Args:
        rotational_stiffness: In N m/rad, on an edge for each metre of its length.
        stiffness: In N/m, likewise. Without it the support holds the deflection.
    """

    rotational_stiffness: float
    stiffness: float | None = None

    def __post_init__(self) -> None:
        for name in ("rotational_stiffness", "stiffness"):
            if (value := getattr(self, name)) is not None or name != "stiffness":
                settle(self, **{name: positive(value, f"A support's {name}", or_zero=True)})


Condition: TypeAlias = str | ElasticSupport


@dataclass(frozen=True, eq=False)
class Restraint:
    """A stiffness that a drawing does not fix: of a support against rotation, or of a joint.

    ``matrix`` is the stiffness for one ``unit``, and ``drawn`` the number of units that the
    structure was drawn with: 0 if pinned, infinite if clamped. The unit of a support is ``EI / L``
    or ``D / a`` in SI, for a plate's longest side ``a``. A joint counts in shares of the solid's
    stiffness, and its unit is 1. ``stated`` says whether the user gave the number.
    """

    name: str
    kind: Literal["support", "joint"]
    matrix: csr_array
    drawn: float
    unit: float
    stated: bool


def require_condition(condition: object) -> Condition:
    """``condition``, checked to be one of ``CONDITIONS`` or an ``ElasticSupport``."""
    if isinstance(condition, ElasticSupport):
        return condition
    if not isinstance(condition, str) or condition not in CONDITIONS:
        raise InputError(
            f'A support cannot be "{condition}". {suggest(str(condition), CONDITIONS)}'
        )
    return condition


def holds(condition: Condition) -> tuple[bool, bool]:
    """Whether a support holds the deflection rigidly, and the slope across it."""
    if isinstance(condition, ElasticSupport):
        return condition.stiffness is None, False
    return CONDITIONS[condition]


def spring_stiffnesses(condition: Condition) -> tuple[float, float]:
    """Those of a support's springs against deflection and rotation: zero where it has none."""
    if isinstance(condition, ElasticSupport):
        return condition.stiffness or 0.0, condition.rotational_stiffness
    return 0.0, 0.0


def rotational_stiffness(condition: Condition) -> float:
    """How stiffly a support resists rotation: infinitely, if it holds the slope."""
    return math.inf if holds(condition)[1] else spring_stiffnesses(condition)[1]


def bearing_stiffness(condition: Condition) -> float:
    """How stiffly a support resists deflection: infinitely, if it holds it."""
    return math.inf if holds(condition)[0] else spring_stiffnesses(condition)[0]


def elastic(rotational: float, bearing: float) -> ElasticSupport:
    """The support with these stiffnesses, of which the second may be infinite."""
    return ElasticSupport(rotational, None if math.isinf(bearing) else bearing)


def bears(condition: Condition) -> bool:
    """Whether a support resists deflection, rigidly or by a spring."""
    return bearing_stiffness(condition) > 0


def hinged(condition: Condition) -> Condition:
    """A support that bears, made free to turn. Any other stays as it is."""
    if not bears(condition):
        return condition
    return "pinned" if holds(condition)[0] else ElasticSupport(0, spring_stiffnesses(condition)[0])
