"""Where a located force may have acted."""

import numpy as np

from structkf.errors import InputError, suggest
from structkf.estimation.result import Result
from structkf.viz.geometry.rulers import guides
from structkf.viz.geometry.stage import Stage
from structkf.viz.scenes.doubt import nodal_regions
from structkf.viz.scenes.forces import warning_count
from structkf.viz.scenes.layout import sensor_marks
from structkf.viz.scenes.scene import Arrows, Dots, Frame, Label, Scale, Scene
from structkf.viz.style import GREEN, INK, MUTED, REGION
from structkf.viz.text.places import certainty, found_at
from structkf.viz.text.wording import short


def location_scene(result: Result, stage: Stage, name: str | None = None) -> Scene:
    """The probability at the nodes with the 95 % region, by default of the strongest force."""
    located = {force.name: force.location for force in result.forces if force.location}
    if not located:
        reason = "its forces were given" if result.forces else "it found no force"
        raise InputError(f"This result has no location map, since {reason}. Show the force map.")
    name = next(iter(located)) if name is None else name
    if name not in located:
        raise InputError(f'No force named "{name}" was located. {suggest(name, located)}')
    location = located[name]
    points = stage.lifted(stage.positions(np.array([location.point, *location.alternatives])))
    outward = stage.outward(points)
    lean = np.where((outward == stage.view[2]).all(axis=1)[:, None], stage.upward, outward)
    heads = points + 0.13 * stage.size * lean
    sensors = sensor_marks(stage, result.sensors, directed=False)
    labels = [Label(heads[0], f"{short(name)} at {found_at(result.model, result.force(name))}")]
    labels += [Label(head, "or here", MUTED) for head in heads[1:]]
    frame = Frame(
        values=stage.skin.values(100 * location.probability),
        arrows=[Arrows(heads, points, heads=0, weight=0.25)],
        labels=labels,
        subtitle=certainty(result.model, location),
    )
    contour, region = nodal_regions(stage, [location])
    return Scene(
        stage=stage,
        title="The centre of the load" if result.force(name).footprint else "Where the force acted",
        frame=lambda _: frame,
        scale=Scale("Probability by node", "%", 100 * location.probability.max(), signed=False),
        dots=[*sensors.dots, Dots(heads, INK, 7), *region],
        labels=sensors.labels,
        guides=guides(stage.rulers, stage.positions(np.array([location.point]))),
        key=[("95 % region", REGION), ("sensor", GREEN)],
        note=warning_count(result),
        contour=contour,
    )
