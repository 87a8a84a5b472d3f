"""Masses and springs fixed to a structure at a point."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, TypeVar

from structkf._values import Array, frozen, positive, settle
from structkf.channels import Channel, Direction, Place
from structkf.errors import InputError
from structkf.fem.structure import Body

Item = TypeVar("Item")


@dataclass(frozen=True)
class PointMass:
    """A mass that is fixed to a beam or a plate.

    Args:
        at: Its place, in m.
        mass: In kg.
        rotary_inertia: In kg m^2, on a beam only.
    """

    at: Place
    mass: float
    _: KW_ONLY
    rotary_inertia: float = 0.0

    def __post_init__(self) -> None:
        settle(
            self,
            at=plain_place(self.at, "a point mass"),
            mass=positive(self.mass, "A point mass", or_zero=True),
            rotary_inertia=positive(self.rotary_inertia, "A rotary inertia", or_zero=True),
        )


@dataclass(frozen=True)
class PointSpring:
    """A spring from a beam or a plate to the ground.

    Args:
        at: Its place, in m.
        stiffness: In N/m.
        rotational_stiffness: In N m/rad, on a beam only.
    """

    at: Place
    stiffness: float = 0.0
    _: KW_ONLY
    rotational_stiffness: float = 0.0

    def __post_init__(self) -> None:
        turning = positive(self.rotational_stiffness, "A rotational stiffness", or_zero=True)
        settle(
            self,
            at=plain_place(self.at, "a spring"),
            stiffness=positive(self.stiffness, "A spring's stiffness", or_zero=True),
            rotational_stiffness=turning,
        )


class _Attachment(Channel):
    role: ClassVar[str] = "The"

    @property
    def title(self) -> str:
        return f"{self.role} {self.name}"


def attachment_place(
    body: Body, noun: str, at: Place, direction: Direction | None = None
) -> tuple[Array, Direction | None]:
    """The (1, d) point and the direction of something fixed to ``body``, checked to lie on it."""
    return body.place(_Attachment(noun, at, direction=direction))


def plain_place(at: Place, owner: str) -> Place:
    """A place as a label or a tuple of floats."""
    return (
        at if isinstance(at, str) else tuple(frozen(at, f"The place of {owner}").ravel().tolist())
    )


def tuple_of(kind: type[Item], items: Iterable[Item] | Item, name: str) -> tuple[Item, ...]:
    """One or several ``items`` as a tuple, checked to be of their ``kind``."""
    given = tuple(items) if isinstance(items, Iterable) else (items,)
    for item in given:
        if not isinstance(item, kind):
            raise InputError(f"{name} must hold {kind.__name__} values, not {item!r}.")
    return given
