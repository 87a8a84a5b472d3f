"""How far off a hit at each point will be, so that a layout's blind spots are seen."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from structkf._values import Array
from structkf.channels import Sensor
from structkf.errors import InputError, suggest
from structkf.placement.checks.feasibility import Feasibility
from structkf.placement.errors import TAPS
from structkf.placement.wording import in_words
from structkf.viz.geometry.stage import Stage
from structkf.viz.scenes.layout import sensor_marks
from structkf.viz.scenes.scene import Frame, Scale, Scene
from structkf.viz.style import GREEN

SHOWS = ("place", "force")
_DARKEST = 5.0  # times the median error: a blind spot, beyond which the colours would hide the rest
_NEIGHBOURS = 4
_FOLD = 0.2  # of the structure's size: how far apart faces at right angles are taken to be


def error_scene(
    stage: Stage, sensors: Sequence[Sensor], check: Feasibility, show: str, calibrated: bool
) -> Scene:
    """The error of ``show``, on one scale with and without a calibration."""
    if show not in SHOWS:
        raise InputError(f'An error map cannot show "{show}". {suggest(str(show), SHOWS)}')
    if check.expected is None or (found := check.expected.map) is None:
        raise InputError("This check has no map, which takes a structure that can be hit anywhere.")
    unit, errors = check.expected.location_unit, getattr(found, show)
    limit = float(
        min(errors[0].max(), _DARKEST * np.median(errors[0, : found.struck])) or errors.max()
    )
    errors, factor = errors[int(calibrated)], 1.0 if show == "place" else 100.0
    nodes, points = (_unfolded(stage, p) for p in (stage.nodes, stage.positions(found.points)))
    values = _at_nodes(nodes, points, errors)
    errors = errors[: found.struck]
    best, worst = (in_words(show, float(x), unit) for x in (errors.min(), errors.max()))
    frame = Frame(
        values=stage.skin.values(factor * np.minimum(values, limit)),
        subtitle=f"{f'After {TAPS} taps' if calibrated else 'As built'}: from {best} "
        f"to {worst} where hits are expected",
    )
    marks = sensor_marks(stage, sensors, directed=False)
    return Scene(
        stage=stage,
        title=f"Expected error of a hit's {show}",
        frame=lambda _: frame,
        scale=Scale("Error", unit if show == "place" else "%", factor * limit, signed=False),
        dots=marks.dots,
        labels=marks.labels,
        key=[("sensor", GREEN)],
    )


def _unfolded(stage: Stage, points: Array) -> Array:
    return np.hstack([points, _FOLD * stage.size * np.abs(stage.outward(points))])


def _at_nodes(nodes: Array, points: Array, values: Array) -> Array:
    """Geometric means by inverse distance."""
    if len(points) <= _NEIGHBOURS:
        return values[KDTree(points).query(nodes)[1]]
    tree = KDTree(points)
    gaps, nearest = tree.query(nodes, _NEIGHBOURS)
    spacing = tree.query(points, 3)[0][:, 1:].mean()
    weights = 1 / (gaps + spacing / 10) ** 3
    logarithms = np.log(np.maximum(values, 1e-300))[nearest]
    return np.exp((weights * logarithms).sum(axis=1) / weights.sum(axis=1))
