"""The centre, the width and the field of a load that is spread, with their doubt."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from structkf._values import Array
from structkf.estimation.inference.forward.footprint import Spread
from structkf.estimation.inference.forward.skin import Skin
from structkf.estimation.inference.laplace import Fit
from structkf.estimation.inference.unknowns import Source
from structkf.estimation.result import Footprint

RESOLVED = 0.5  # of a field's rms: an error at which it correlates 0.87 with the truth
MOST_SENSORS = 8.0  # times as many as there are: beyond that, it is not the sensors that limit


@dataclass(frozen=True, eq=False)
class Extent:
    """The load's ``weights`` on some ``points``, and their (unknowns, points) ``slopes``.

    The unknowns are independent, with these ``stds`` of a prior's 1. ``nodal`` takes weights to a
    density at the nodes.
    """

    points: Array
    weights: Array
    slopes: Array
    stds: Array
    nodal: csr_array
    skin: Skin

    @classmethod
    def of(cls, fit: Fit[Any], source: Source[Any]) -> Self | None:
        """None for a load that has no footprint."""
        place, surface = source.place, (h := fit.hypothesis).system.places.surface
        if not isinstance(place.form, Spread):
            return None
        (own, weights, slopes), quadrature = place.form.weights(place), place.form.quadrature
        slopes[: place.ways] *= h.unit_step(place)
        priors = h.prior[1].diagonal()[h.own(source)][: place.size, None] ** -0.5
        # A patch is not at the field's best, and may be off by the step towards that.
        root = np.column_stack([fit.place_spread(source), fit.mean[h.own(source)][: place.size]])
        axes, stds, _ = np.linalg.svd(root / priors, full_matrices=False)
        slopes, stds = axes.T @ (priors * slopes), np.minimum(stds, 1.0)
        return cls(
            quadrature.points[own], weights, slopes, stds, quadrature.nodal[own], surface.skin
        )

    @cached_property
    def centre(self) -> tuple[Array, Array]:
        """The centroid on the skin, and its covariance."""
        moves = self.stds[:, None] * (self.slopes @ self.points)
        return self.skin.nearest(self.weights[None] @ self.points)[0], moves.T @ moves

    @cached_property
    def width(self) -> tuple[float, float]:
        """The standard deviation of the footprint along one axis, and that figure's own."""
        assert self.skin.simplices is not None
        offsets = self.points - self.weights @ self.points
        squares = (offsets**2).sum(axis=1) / self.skin.simplices.dimension
        width = float(np.sqrt(self.weights @ squares))
        return width, float(np.linalg.norm(self.stds * (self.slopes @ squares))) / (2 * width)

    def footprint(self, resolution: float) -> Footprint:
        """At the nodes. Sharing a load among them blurs it, by about as much as doing so again."""
        density, simplices, whole = self._densities[0], self.skin.simplices, self.skin.quadrature
        assert simplices is not None and whole is not None
        blur = simplices.density(whole.sizes * (whole.nodal @ density) @ whole.nodal) - density
        std = np.linalg.norm(np.vstack([self.stds[:, None] * self._densities[1:], blur]), axis=0)
        return Footprint(density=density, std=std, resolution=resolution)

    def error(self, sensors: float = 1.0) -> float:
        """The field's standard deviation over its rms, with so many times the sensors.

        Each further sensor is taken to tell as much as the present ones do.
        """
        assert self.skin.simplices is not None
        fields = self._densities * np.sqrt(self.skin.simplices.nodal_sizes)
        squares = (fields[1:] ** 2).sum(axis=1)
        left = self.stds**2 / (self.stds**2 + sensors * (1 - self.stds**2))
        return float(np.sqrt(squares @ left) / np.linalg.norm(fields[0]))

    def sensors_needed(self, sensors: int) -> int | None:
        """How many would resolve the field, where these do not. None if no sensible number does."""
        counts = range(sensors, int(MOST_SENSORS * sensors) + 1)
        return next((count for count in counts if self.error(count / sensors) < RESOLVED), None)

    @cached_property
    def _densities(self) -> Array:
        assert self.skin.simplices is not None
        return self.skin.simplices.density(np.vstack([self.weights, self.slopes]) @ self.nodal)
