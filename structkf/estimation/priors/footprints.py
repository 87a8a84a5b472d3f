"""The prior of how a load is applied: its footprint, its direction, and its share on each patch.

A footprint is a point, a Gaussian patch, or a field of any shape. With ``z`` the offset from its
centre in the patch's own standard deviations, a field's density is

    exp(detail(z) - (sum over i of (z[i]^2 / 2)^flatness[i])^rim)

A patch has no detail, and its powers are 1. The exponential keeps one load to one sign.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from structkf._values import Array

SPREAD = 0.1
"""The prior odds of a patch against a point."""

WIDTH, WIDTH_SPREAD = 0.05, 1.0  # of the body's extent, and of its logarithm
STRETCH = 0.6  # of the logarithm of each axis: a line, twenty times as long as wide, is 2.5 of them
FLATNESS = 0.6  # of the logarithm of each power: from a cusp at 0.5 to a tyre's sharp edge at 4
TURN = 0.45  # rad: as an even spread over the quarter turn after which the axes repeat
DETAIL = 0.5  # of the logarithm of the density
_KNOTS = np.linspace(-2.5, 2.5, 6)  # of the detail along each axis, one standard deviation apart
_FLAT = 2.3  # standard deviations of the flatness, at which an edge is sharp
_FARTHEST = 6.0  # standard deviations of a value, beyond which nothing changes

AIM = 0.5
"""In rad, about its estimate: a 95 % cone of 70 degrees, for a direction that no sensor shows."""

UNEVEN, UNEVEN_REACH, UNEVEN_OWN = 0.5, 0.3, 0.2
"""Listed pressure patches differ from their mean by the first share of it. They are alike over the
second share of the body's extent, but for the third share of that difference."""


@dataclass(frozen=True)
class Density:
    """On a skin of so many ``ways`` and this ``extent``, and no narrower than ``floor``.

    Its standard normal values are the width, and on a surface two of stretch. A field goes on with
    the rim, on a surface two of flatness and a turn from its ``angle``, and then the detail.
    """

    ways: int
    extent: float
    floor: float
    is_field: bool = False
    angle: float = 0.0

    def round(self, width: float) -> Array:
        """The values of a round patch."""
        return np.pad([np.log(width / WIDTH / self.extent) / WIDTH_SPREAD], (0, self._patch - 1))

    def freed(self, values: Array) -> tuple[Self, Array]:
        """A patch as a field, whose axes start from the patch's own."""
        if self.is_field:
            return self, values
        angle = np.arctan2(values[2], values[1]) / 2 if self.ways == 2 else 0.0
        field = replace(self, is_field=True, angle=float(angle))
        return field, np.pad(values, (0, field.outline - self._patch + len(_KNOTS) ** self.ways))

    def box(self, halves: Sequence[float], angle: float) -> tuple[Self, Array]:
        """A field that is all but uniform within these half lengths, turned by ``angle``."""
        field, sizes = (
            replace(self, is_field=True, angle=angle),
            np.log(np.divide(halves, np.sqrt(2))),
        )
        values = np.zeros(field.outline + len(_KNOTS) ** self.ways)
        values[0], values[self._patch + (self.ways - 1) : 2 * self._patch] = (
            self.round(np.exp(sizes.mean()))[0],
            _FLAT,
        )
        if self.ways == 2:
            values[1:3] = (
                (sizes[0] - sizes[1])
                / 2
                / STRETCH
                * np.array([np.cos(2 * angle), np.sin(2 * angle)])
            )
        return field, values

    @property
    def outline(self) -> int:
        """How many of the values come before the detail."""
        return self._patch + self.is_field * (3 * self.ways - 2)

    def logarithms(self, values: Array, along: Array, aside: Array) -> Array:
        """Of the density, but for a constant, at offsets ``along`` the skin (points, ways) and at
        the squared distances ``aside`` by which it curves away."""
        z, width = self._scaled(values, along)
        halves, powers = z**2 / 2, np.ones(3)
        if self.is_field:
            flatness = values[self._patch : self._patch + 2 * self.ways - 1]
            powers[: len(flatness)] = np.exp(
                FLATNESS * flatness.clip(-_FARTHEST / 2, _FARTHEST / 2)
            )
        outline = (halves ** powers[1 : self.ways + 1]).sum(axis=1) ** powers[0]
        return self.detail(values, along) @ values[self.outline :] - outline - aside / width**2 / 2

    def detail(self, values: Array, along: Array) -> Array:
        """Its (points, terms): the root of a smooth Gaussian process."""
        if not self.is_field:
            return np.zeros((len(along), 0))
        z = self._scaled(values, along)[0].T
        first, *others = np.exp(-((z[..., None] - _KNOTS) ** 2)) * (2 / np.pi) ** 0.25
        for terms in others:
            first = (first[:, :, None] * terms[:, None]).reshape(len(along), -1)
        return DETAIL * first

    @property
    def _patch(self) -> int:
        return 2 * self.ways - 1

    def _scaled(self, values: Array, along: Array) -> tuple[Array, float]:
        """``z``, and the longest standard deviation."""
        values = values[: self.outline].clip(-_FARTHEST, _FARTHEST)
        width = WIDTH * self.extent * np.exp(WIDTH_SPREAD * values[0])
        if self.ways == 1:
            return along / np.hypot(width, self.floor), np.hypot(width, self.floor)
        a, b = STRETCH * values[1:3]
        stretches, axes = np.linalg.eigh([[a, b], [b, -a]])
        widths = np.hypot(width * np.exp(stretches), self.floor)
        angle = self.angle + TURN * values[-1] if self.is_field else 0.0
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        return along @ (axes / widths @ axes.T @ turn), widths.max()


def unevenness(centres: Array, areas: Array, extent: float) -> Array:
    """The (patches, terms) root of the covariance of their pressures over the mean pressure."""
    alike = np.exp(-((cdist(centres, centres) / (UNEVEN_REACH * extent)) ** 2) / 2)
    root = UNEVEN * np.linalg.cholesky(alike + UNEVEN_OWN**2 * np.eye(len(areas)))
    return root - areas @ root / areas.sum()
