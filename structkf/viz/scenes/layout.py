"""Where sensors and loads sit, and which way they point."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from structkf.channels import UNKNOWN, Channel, Load, Moment, Sensor
from structkf.placement.design.layout import Layout
from structkf.viz.geometry.stage import Stage
from structkf.viz.scenes.scene import Arrows, Dots, Frame, Label, Scene
from structkf.viz.style import BLUE, GREEN, MUTED, RED, SERIES
from structkf.viz.text.wording import short

_COLOURS = {"acceleration": GREEN, "velocity": SERIES[6], "displacement": BLUE}
_GAUGE, _KEPT_OUT = "#b36b00", "#b5579b"
_MOST_DOTS = 3000
_LENGTH = 0.075  # of an arrow, in the structure's size


@dataclass(frozen=True)
class Marks:
    """What shows some channels."""

    dots: list[Dots]
    arrows: list[Arrows]
    labels: list[Label]


def sensor_marks(
    stage: Stage, channels: Sequence[Channel], colour: str = GREEN, *, directed: bool = True
) -> Marks:
    """A dot and a name for each channel, and if ``directed`` an arrow, or a bar along a gauge."""
    marks, spots = Marks([], [], []), []
    for channel in channels:
        inside, directions = stage.place(channel)
        if not len(inside):
            continue
        points, vectors = stage.lifted(inside), _LENGTH * stage.size * directions
        anchor, below, shown = points[0], True, np.ones(len(points), dtype=bool)
        if directed and channel.quantity in ("strain", "stress"):
            marks.arrows.append(Arrows(points - vectors / 3, points + vectors / 3, colour, 0))
        elif directed and channel.direction != UNKNOWN:
            inward = (directions * stage.outward(points)).sum(axis=1, keepdims=True) < -1e-6
            if isinstance(channel, Load):  # its arrow goes beyond that of a sensor in its place
                shown = ~stage.on_sensor(inside)
            away = np.where(inward, -vectors, vectors)
            near = points + 1.1 * away * ~shown[:, None]
            tails, heads = near - inward * vectors, 1 + isinstance(channel, Moment)
            marks.arrows.append(Arrows(tails, tails + vectors, colour, heads, 0.55))
            if isinstance(channel, Load):
                anchor, below = (near + away)[0], bool(away[0] @ stage.view[1] < 0)
        spots.append(points[shown])
        name = short(channel.name) + " (behind)" * stage.hides(anchor)
        name += ", direction unknown" * (channel.direction == UNKNOWN)
        marks.labels.append(Label(anchor, name, colour, below))
    marks.dots.extend([Dots(np.vstack(spots), colour)] if spots else [])
    return marks


def layout_scene(
    stage: Stage,
    sensors: Sequence[Sensor],
    loads: Sequence[Load] = (),
    layout: Layout | None = None,
    virtual: Sequence[Sensor] = (),
) -> Scene:
    """Sensors by their kind and loads, and for a chosen ``layout`` what it was chosen from."""
    groups: dict[tuple[str, str], list[Channel]] = {}
    for sensor in sensors:
        kind = sensor.quantity, _COLOURS.get(sensor.quantity, _GAUGE)
        groups.setdefault(kind, []).append(sensor)
    groups["load", RED] = list(loads)
    groups["virtual sensor", MUTED] = list(virtual if layout is None else layout.virtual)
    key = [kind for kind, channels in groups.items() if channels]
    marks = [sensor_marks(stage, groups[kind], kind[1]) for kind in key]
    dots = [dots for mark in marks for dots in mark.dots]
    if layout is not None:
        choices = (
            (layout.candidates, "allowed", "#7d8794"),
            (layout.excluded, "kept out", _KEPT_OUT),
        )
        for points, name, colour in choices:
            if len(points):
                shown = stage.positions(points[:: len(points) // _MOST_DOTS + 1])
                dots.append(Dots(stage.lifted(shown), colour, 5))
                key.append((name, colour))
    frame = Frame(
        arrows=[arrows for mark in marks for arrows in mark.arrows],
        subtitle=f"{len(sensors)} sensor{'s' * (len(sensors) != 1)}",
    )
    labels = [label for mark in marks for label in mark.labels]
    return Scene(
        stage=stage, title="Sensor layout", frame=lambda _: frame, dots=dots, labels=labels, key=key
    )
