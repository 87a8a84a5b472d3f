"""The loads on the structure: at an instant, at their peaks, or as impulses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from structkf._values import Array
from structkf.channels import BaseAcceleration, Load, Moment, Pressure
from structkf.estimation.result import ForceHistory, Result
from structkf.viz.geometry.rulers import guides
from structkf.viz.geometry.stage import Stage
from structkf.viz.scenes.doubt import cone, credible_regions, point_locations
from structkf.viz.scenes.layout import sensor_marks
from structkf.viz.scenes.scene import ARROW_LENGTH, Arrows, Dots, Frame, Label, Scene
from structkf.viz.scenes.spread import SpreadField
from structkf.viz.style import CONE, GREEN, MUTED, REGION
from structkf.viz.text.places import certainty, found_at
from structkf.viz.text.wording import amount, degrees, instant, plus_minus, rounded, short
from structkf.viz.thinning import acting, eventful, telling_sample

_MOST_LABELS = 5
_CLEARANCE = 0.018  # of the structure's size, between a sensor and the arrow of a load on it


@dataclass(frozen=True, eq=False)
class Loading:
    """The arrows of loads, strongest first, with the largest magnitude that each takes.

    ``cones`` are the half angles about estimated directions. The arrow of a load that is ``spread``
    is its total force.
    """

    stage: Stage
    loads: Sequence[Load]
    largest: Array
    cones: Sequence[float | None]
    spread: Sequence[bool]
    suffix: str = ""

    @classmethod
    def of(cls, stage: Stage, forces: Sequence[ForceHistory]) -> "Loading":
        """For the histories of these forces."""
        loads, largest = [f.load for f in forces], np.abs([f.peak for f in forces])
        cones, spread = [f.cone for f in forces], [f.footprint is not None for f in forces]
        return cls(stage, loads, largest, cones, spread)

    def at(self, forces: Sequence[ForceHistory], sample: int) -> "Loading":
        """With the axles among these forces where they are at one sample."""
        if not any(force.axle for force in forces):
            return self
        return replace(self, loads=[force.load_at(sample) for force in forces])

    @cached_property
    def limits(self) -> Array:
        """For each load, the largest magnitude among those of its unit."""
        units = np.array([load.si_unit for load in self.loads])
        return np.array([self.largest[units == unit].max() or 1.0 for unit in units])

    @cached_property
    def anchors(self) -> list[tuple[Array, Array, Array]]:
        """Each load's points, its full arrows there, and the side (1 or -1) that they stand on."""
        anchors, patches = [], sum(isinstance(load, Pressure) for load in self.loads)
        for load in self.loads:
            points, directions = self.stage.place(load, central=patches > 1)
            length = ARROW_LENGTH * self.stage.size * (0.45 if distributed(load) else 1)
            side = np.where((directions * self.stage.outward(points)).sum(axis=1) < 0, -1.0, 1.0)
            clear = (_CLEARANCE * self.stage.size * side * self.stage.on_sensor(points))[:, None]
            points = self.stage.lifted(points) + clear * directions
            anchors.append((points, length * directions, side[:, None]))
        return anchors

    @property
    def reach(self) -> Array:
        """The longest arrows and their cones as segments, (n, 2, 3)."""
        parts = [np.empty((0, 2, 3))]
        for j, (points, vectors, side) in enumerate(self.anchors):
            share = self.largest[j] / self.limits[j]
            parts += [np.stack([points, points + side * vectors * share], axis=1)]
            parts += [points[0] + share * self.cone(j)]
        return np.vstack(parts)

    def cone(self, j: int) -> Array:
        """The segments of one load's cone about its full arrow, from the point where it acts."""
        (_, vectors, side), angle = self.anchors[j], self.cones[j]
        return np.empty((0, 2, 3)) if angle is None else cone(side[0] * vectors[0], angle)

    def remark(self, j: int) -> str:
        """What follows one load's size in its label."""
        angle = self.cones[j]
        return " in all" * self.spread[j] + ("" if angle is None else f", within {degrees(angle)}")

    def frame(
        self, values: Array, shifts: Sequence[Array] | None = None, stds: Array | None = None
    ) -> Frame:
        """Arrows and labels. An arrow pulls at the visible side, or pushes on it."""
        arrows, labels, cones = [], [], [np.empty((0, 2, 3))]
        for j, (load, value) in enumerate(zip(self.loads, values, strict=True)):
            (points, vectors, side), share = self.anchors[j], value / self.limits[j]
            points = points if shifts is None else points + shifts[j]
            far, pulls = points + side * vectors * abs(share), side * share > 0
            if abs(share) > 0.03:
                ends = np.where(pulls, points, far), np.where(pulls, far, points)
                heads, weight = 1 + isinstance(load, Moment), 0.55 if distributed(load) else 1.0
                arrows.append(Arrows(*ends, heads=heads, weight=weight))
                cones.append(points[0] + abs(share) * self.cone(j))
            if j < _MOST_LABELS and abs(share) > (0.1 if j else 0.03):
                unit = load.si_unit + self.suffix
                size = amount(value, unit) if stds is None else rounded(value, stds[j], unit)
                text = f"{short(load.name)}  {size}{self.remark(j)}"
                top = (far @ self.stage.view[1]).argmax()
                below = (far[top] - points[top]) @ self.stage.view[1] < 0
                labels.append(Label(far[top], text, below=below))
        return Frame(arrows=arrows, cones=np.vstack(cones), labels=labels)


def distributed(load: Load) -> bool:
    """Whether a load gets small arrows, however few, in place of a point load's one."""
    return isinstance(load, Pressure | BaseAcceleration)


def stage_of(result: Result) -> Stage:
    """The stage for a result's model."""
    loads = [force.load for force in result.forces]
    return Stage(result.model, [*loads, *result.sensors], next(iter(loads), None))


def place_guides(stage: Stage, forces: Sequence[ForceHistory]) -> Array:
    """The dashes from the strongest force to the rulers, if its place was searched for."""
    return guides(stage.rulers, [stage.place(f.load)[0][0] for f in forces[:1] if f.location])


def when(result: Result, sample: int) -> str:
    """``"t = 13.2 ms"``."""
    return f"t = {instant(result.time[sample], result.time[1] - result.time[0])}"


def warning_count(result: Result) -> str:
    """A reminder for a picture that may travel without its report."""
    count = len(result.warnings)
    return f"the estimate has {count} warning{'s' * (count > 1)}" if count else ""


def force_scene(result: Result, stage: Stage, show: str) -> Scene:
    """``show`` is ``"force"``, ``"peak"``, ``"rms"`` or ``"impulse"``."""
    forces = acting(result.forces)
    loading, totals = Loading.of(stage, forces), np.array([force.peak for force in forces])
    quantity = forces[0].load.role.lower() if forces else "force"
    title, subtitle, stds = quantity.capitalize(), "", None
    if show == "impulse":
        totals = np.array([force.impulse for force in forces])
        loading = replace(loading, largest=np.abs(totals), suffix=" s")
        title, subtitle = "Impulse", "over the whole record"
    elif show == "rms" and forces:
        totals, stds = np.array([[f.rms, f.rms_std] for f in forces]).T
        loading = replace(loading, largest=totals)
        title, subtitle = f"Rms {quantity}", "over the whole record"
        if forces[0].location:
            subtitle = f"{_located(result, forces[0])}, {subtitle}"
    elif show == "peak" and forces:
        stds = np.array([force.peak_std for force in forces])
        title = f"Peak {quantity}"
        subtitle = when(result, forces[0].peak_index)
        if (total := result.total) and total.peak:
            size = plus_minus(total.peak, total.peak_std, "N")
            subtitle = f"the pressures together: {size} at {when(result, total.peak_index)}"
        elif len(acting(forces, 0.1)) > 1:
            subtitle = f"each at its own time, and {short(forces[0].name)} at {subtitle}"
        elif forces[0].location:
            subtitle = f"{_located(result, forces[0])}, {subtitle}"
    field = SpreadField.of(result)
    sensors, first = sensor_marks(stage, result.sensors, directed=False), telling_sample(forces)
    if any(force.axle for force in forces):
        totals = totals * [force.values[first] != 0 for force in forces]
        subtitle = f"over the crossing, with the axles where they were at {when(result, first)}"

    def colours(sample: int) -> Array | None:
        if field is None:
            return None
        return stage.skin.values(field.at(sample) if show == "force" else field.overall(show))

    def frame(sample: int) -> Frame:
        values = np.array([f.values[sample] for f in forces]) if show == "force" else totals
        placed = loading.at(forces, sample)
        return replace(
            placed.frame(values, stds=stds),
            values=colours(sample),
            subtitle=when(result, sample) if show == "force" else subtitle,
        )

    located = point_locations(forces)
    contour, region = credible_regions(stage, located)
    dots, key = [*sensors.dots, *region], [("95 % region", REGION)] * bool(located)
    key += [("95 % cone", CONE)] * any(f.cone is not None for f in forces) + [("sensor", GREEN)]
    if len(result.forces) > len(acting(forces, 0.03)):
        places = [p for force in result.forces if len(p := stage.place(force.load)[0]) == 1]
        dots.append(Dots(stage.lifted(np.reshape(places, (-1, 3))), MUTED, 7))
        key.append(("candidate", MUTED))
    return Scene(
        stage=stage,
        title=title if forces else "No force was found",
        frame=frame,
        scale=field.scale(show) if field else None,
        sample=first,
        stretch=eventful(forces, len(result.time)) if show == "force" else None,
        dots=dots,
        labels=sensors.labels,
        contour=contour,
        guides=place_guides(stage, forces),
        key=key,
        reach=loading.reach,
        marks=field.marks(stage, loading.reach) if field else (),
        note="  ·  ".join(filter(None, (field.note if field else "", warning_count(result)))),
    )


def _located(result: Result, force: ForceHistory) -> str:
    """Where a force was found, and how wide it is or how sure its place."""
    at = found_at(result.model, force)
    if force.footprint is not None:
        return f"centred at {at}, width {plus_minus(force.width, force.width_std, 'm')}"
    assert force.location is not None
    return f"located at {at}, {certainty(result.model, force.location)}"
