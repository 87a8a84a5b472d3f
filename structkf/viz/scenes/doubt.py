"""The marks of a load's doubt: the credible region of its place, and its direction's cone."""

from collections.abc import Sequence

import numpy as np

from structkf._values import Array
from structkf.estimation.result import ForceHistory, Location
from structkf.viz.geometry.members import circle, square_to
from structkf.viz.geometry.stage import Stage
from structkf.viz.scenes.scene import Dots
from structkf.viz.style import REGION

_LENGTH = 1.3  # of its arrow's, so that a narrow cone still shows beyond the arrow
_RIM, _SIDES = 32, 8
_RADIUS = 2.448  # standard deviations, which hold 95 % of a Gaussian on a surface
_FLATTEST = 1e-6  # a ratio of variances, under which a place can move along a line only


def point_locations(forces: Sequence[ForceHistory]) -> list[Location]:
    """Of the point forces that were searched for."""
    return [force.location for force in forces if force.location and not force.footprint]


def credible_regions(stage: Stage, locations: Sequence[Location]) -> tuple[Array, list[Dots]]:
    """As ``nodal_regions``, but a region that is finer than the mesh is its ellipse."""
    ellipses = {location: _ellipse(stage, location) for location in locations}
    border, dots = nodal_regions(stage, [each for each in locations if ellipses[each] is None])
    rings = [ring for ring in ellipses.values() if ring is not None]
    dots += [Dots(ring[:, 0].mean(axis=0)[None], REGION, 7) for ring in rings]  # or one may vanish
    return np.vstack([border, *rings]), dots


def nodal_regions(stage: Stage, locations: Sequence[Location]) -> tuple[Array, list[Dots]]:
    """The nodes of 95 % regions: their border as (n, 2, 3) segments, or a dot on each mass."""
    none = np.empty((0, 2, 3))
    if not locations:
        return none, []
    region = np.any([location.region for location in locations], axis=0)
    if stage.discrete:
        return none, [Dots(stage.lifted(stage.nodes[region]), REGION, 9)]
    # Below one half, the line keeps off the mesh's own vertices and clear of the darkest colour.
    lines = stage.skin.surface().contour([0.3], scalars=stage.skin.weights @ region.astype(float))
    return np.asarray(lines.points[lines.lines.reshape(-1, 3)[:, 1:]]).reshape(-1, 2, 3), []


def cone(arrow: Array, angle: float) -> Array:
    """The sides and the rim of the cone of this half angle about a vector, (n, 2, 3)."""
    across = np.linalg.norm(arrow) * circle(_RIM) @ square_to(arrow[None])[0]
    rim = _LENGTH * (np.cos(angle) * arrow + np.sin(angle) * across)
    sides = [(0 * point, point) for point in rim[:: _RIM // _SIDES]]
    return np.array([*sides, *_closed(rim)])


def _ellipse(stage: Stage, location: Location) -> Array | None:
    """The segments of the 95 % ellipse about one place on a surface, if it lies within a cell."""
    if stage.discrete or location.alternatives or len(location.covariance) < 2:
        return None
    variances, axes = np.linalg.eigh(location.covariance)
    if variances[-2] <= _FLATTEST * variances[-1] or _RADIUS**2 * variances[-1] > stage.spacing**2:
        return None
    halves = _RADIUS * np.sqrt(variances[-2:]) * axes[:, -2:]
    return _closed(stage.positions(np.array(location.point) + circle(_RIM) @ halves.T))


def _closed(ring: Array) -> Array:
    return np.stack([ring, np.roll(ring, 1, axis=0)], axis=1)
