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


def point_locations(forces: Sequence[ForceHistory]) -> list[Location]:
    """Of the point forces that were searched for."""
    return [force.location for force in forces if force.location and not force.footprint]


def credible_regions(stage: Stage, locations: Sequence[Location]) -> tuple[Array, list[Dots]]:
    """The 95 % regions: their borders as (n, 2, 3) segments, or a dot on each mass or bead."""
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
    return np.array([*sides, *zip(rim, np.roll(rim, 1, axis=0), strict=True)])
