"""Viscous damping: proportional, or by dashpots."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from structkf._values import Array, frozen, positive, settle
from structkf.channels import Direction, Place, unit_vector
from structkf.errors import InputError
from structkf.fem.attachments import attachment_place, plain_place
from structkf.fem.structure import Body


@dataclass(frozen=True)
class Rayleigh:
    """``C = a M + b K``, which gives a mode the damping ratio ``a / (2 w) + b w / 2``.

    Args:
        mass_coefficient: ``a``, in 1/s.
        stiffness_coefficient: ``b``, in seconds.
    """

    mass_coefficient: float = 0.0
    stiffness_coefficient: float = 0.0

    def __post_init__(self) -> None:
        for name in ("mass_coefficient", "stiffness_coefficient"):
            settle(self, **{name: positive(getattr(self, name), f"The {name}", or_zero=True)})

    @classmethod
    def from_ratios(cls, frequencies: ArrayLike, ratios: ArrayLike) -> "Rayleigh":
        """The damping that has given ratios at two frequencies.

        Args:
            frequencies: In Hz, (2,).
            ratios: One for both, or one each.

        Returns:
            The damping.
        """
        f = frozen(frequencies, "The frequencies of Rayleigh damping")
        if f.shape != (2,) or f.min() <= 0 or f[0] == f[1]:
            raise InputError("Rayleigh damping needs two different frequencies above zero.")
        (w1, w2), (z1, z2) = 2 * math.pi * f, damping_ratios(ratios, 2, "frequencies")
        terms = np.array([[z1 * w2, z2 * w1], [z2 * w2, z1 * w1]])
        gaps = np.where(
            np.isclose(terms[:, 0], terms[:, 1], rtol=1e-12, atol=0), 0, terms[:, 0] - terms[:, 1]
        )
        a, b = 2 * np.array([w1 * w2, 1]) * gaps / (w2**2 - w1**2)
        if a < 0 or b < 0:
            raise InputError(
                f"Ratios of {z1:g} at {f[0]:g} Hz and {z2:g} at {f[1]:g} Hz would give other modes "
                "negative damping. The ratios may differ by at most the factor between the "
                "frequencies; otherwise give one ratio a mode."
            )
        return cls(abs(a), abs(b))

    def matrix(self, mass: csr_array, stiffness: csr_array) -> csr_array:
        """The damping matrix of a structure."""
        return self.mass_coefficient * mass + self.stiffness_coefficient * stiffness


@dataclass(frozen=True)
class Dashpot:
    """A viscous damper, from a point to the ground or to another point.

    Args:
        at: Its place, in m.
        coefficient: In N s/m.
        to: The place of its other end. By default the ground.
        direction: The way it acts. By default the way the structure bends.
    """

    at: Place
    coefficient: float
    _: KW_ONLY
    to: Place | None = None
    direction: Direction | None = None

    def __post_init__(self) -> None:
        settle(
            self,
            at=plain_place(self.at, "a dashpot"),
            coefficient=positive(self.coefficient, "A dashpot's coefficient", or_zero=True),
            to=None if self.to is None else plain_place(self.to, "a dashpot"),
            direction=None if self.direction is None else unit_vector(self.direction, "a dashpot"),
        )


def dashpot_matrix(body: Body, dashpots: Sequence[Dashpot]) -> csr_array:
    """The sum of ``c r' r``, where the row ``r`` gives a dashpot's stretch."""

    def row(at: Place, direction: Direction | None) -> csr_array:
        return body.rows("displacement", *attachment_place(body, "dashpot", at, direction))

    C = csr_array((body.dof_count, body.dof_count))
    for dashpot in dashpots:
        r = row(dashpot.at, dashpot.direction)
        if dashpot.to is not None:
            r = r - row(dashpot.to, dashpot.direction)
        C = C + dashpot.coefficient * (r.T @ r)
    return csr_array(C)


def damping_ratios(ratios: ArrayLike, count: int, what: str = "modes") -> Array:
    """``count`` ratios, from one for all or one each."""
    zeta = frozen(ratios, "The damping")
    if zeta.ndim > 1 or zeta.size not in (1, count):
        raise InputError(
            f"There are {zeta.size} damping ratios for {count} {what}. Give one, or one each."
        )
    if (wrong := zeta[(zeta < 0) | (zeta >= 1)]).size:
        raise InputError(
            f"A damping ratio must be at least 0 and below 1, but one is {wrong[0]:g}. It is a "
            "share of critical damping: write 0.02 for 2 %."
        )
    return np.broadcast_to(zeta, count)
