"""The loads on the structure: at an instant, at their peaks, or as impulses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from structkf._values import Array
from structkf.channels import Load, Moment
from structkf.estimation.result import ForceHistory, Result
from structkf.viz.geometry.rulers import guides
from structkf.viz.geometry.stage import Stage
from structkf.viz.places import found_at
from structkf.viz.scenes.layout import sensor_marks
from structkf.viz.scenes.scene import ARROW_LENGTH, Arrows, Dots, Frame, Label, Scale, Scene
from structkf.viz.style import GREEN, MUTED
from structkf.viz.thinning import acting, eventful, telling_sample
from structkf.viz.wording import amount, instant, rounded, short

_MOST_LABELS = 5
_CLEARANCE = 0.018  # of the structure's size, between a sensor and the arrow of a load on it


@dataclass(frozen=True, eq=False)
class Loading:
    """Loads on a stage, strongest first, with the largest magnitude that each takes.

    One colour bar has one unit, so only the loads with the unit of the first give colour.
    """

    stage: Stage
    loads: Sequence[Load]
    largest: Array
    suffix: str = ""

    @classmethod
    def of(cls, stage: Stage, forces: Sequence[ForceHistory]) -> "Loading":
        """For the histories of these forces."""
        return cls(stage, [f.load for f in forces], np.abs([f.peak for f in forces]))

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
        anchors = []
        for points, directions in map(self.stage.place, self.loads):
            length = ARROW_LENGTH * self.stage.size * (1 if len(points) == 1 else 0.45)
            side = np.where((directions * self.stage.outward(points)).sum(axis=1) < 0, -1.0, 1.0)
            clear = (_CLEARANCE * self.stage.size * side * self.stage.on_sensor(points))[:, None]
            points = self.stage.lifted(points) + clear * directions
            anchors.append((points, length * directions, side[:, None]))
        return anchors

    @cached_property
    def footprints(self) -> csr_array:
        """The (loads, vertices) share that each vertex takes of each load's colour."""
        rows = []
        for load in self.loads:
            share = self.stage.footprint(load) * (load.si_unit == self.loads[0].si_unit)
            rows.append(csr_array(np.where(share > 2e-3, share, 0)[None]))
        return csr_array(vstack(rows))

    @property
    def reach(self) -> Array:
        """The longest arrows as segments, (n, 2, 3)."""
        shares = zip(self.anchors, self.largest / self.limits, strict=True)
        ends = (np.stack([p, p + side * v * s], axis=1) for (p, v, side), s in shares)
        return np.vstack([np.empty((0, 2, 3)), *ends])

    def scale(self, name: str | None = None, signed: bool = True) -> Scale | None:
        """The colour bar."""
        if not self.loads:
            return None
        first = self.loads[0]
        return Scale(name or first.role, first.si_unit + self.suffix, float(self.limits[0]), signed)

    def colours(self, values: Array) -> Array | None:
        """At each vertex the load that is felt most. Spots are not added, as they have no area."""
        if not self.loads:
            return None
        spots = self.footprints.multiply(values[:, None]).tocsc()
        high, low = spots.max(axis=0).toarray().ravel(), spots.min(axis=0).toarray().ravel()
        return np.where(self.stage.skin.fixed, np.nan, np.where(high > -low, high, low))

    def frame(
        self, values: Array, shifts: Sequence[Array] | None = None, stds: Array | None = None
    ) -> Frame:
        """Arrows and labels. An arrow pulls at the visible side, or pushes on it."""
        arrows, labels = [], []
        for j, (load, value) in enumerate(zip(self.loads, values, strict=True)):
            (points, vectors, side), share = self.anchors[j], value / self.limits[j]
            points = points if shifts is None else points + shifts[j]
            far, pulls = points + side * vectors * abs(share), side * share > 0
            if abs(share) > 0.03:
                ends = np.where(pulls, points, far), np.where(pulls, far, points)
                heads, weight = 1 + isinstance(load, Moment), 1.0 if len(points) == 1 else 0.55
                arrows.append(Arrows(*ends, heads=heads, weight=weight))
            if j < _MOST_LABELS and abs(share) > (0.1 if j else 0.03):
                unit = load.si_unit + self.suffix
                size = amount(value, unit) if stds is None else rounded(value, stds[j], unit)
                text = f"{short(load.name)}  {size}"
                top = (far @ self.stage.view[1]).argmax()
                below = (far[top] - points[top]) @ self.stage.view[1] < 0
                labels.append(Label(far[top], text, below=below))
        return Frame(arrows=arrows, labels=labels)


def stage_of(result: Result) -> Stage:
    """The stage for a result's model."""
    return Stage(result.model, [*(force.load for force in result.forces), *result.sensors])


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
            subtitle = f"located at {found_at(result.model, forces[0])}, {subtitle}"
    elif show == "peak" and forces:
        stds = np.array([force.peak_std for force in forces])
        title = f"Peak {quantity}"
        subtitle = when(result, forces[0].peak_index)
        if len(acting(forces, 0.1)) > 1:
            subtitle = f"each at its own time, and {short(forces[0].name)} at {subtitle}"
        elif forces[0].location:
            subtitle = f"located at {found_at(result.model, forces[0])}, {subtitle}"
    sensors, first = sensor_marks(stage, result.sensors, directed=False), telling_sample(forces)
    if any(force.axle for force in forces):
        totals = totals * [force.values[first] != 0 for force in forces]
        subtitle = f"over the crossing, with the axles where they were at {when(result, first)}"

    def frame(sample: int) -> Frame:
        values = np.array([f.values[sample] for f in forces]) if show == "force" else totals
        placed = loading.at(forces, sample)
        return replace(
            placed.frame(values, stds=stds),
            values=placed.colours(values),
            subtitle=when(result, sample) if show == "force" else subtitle,
        )

    dots, key = [*sensors.dots], [("sensor", GREEN)]
    if len(result.forces) > len(acting(forces, 0.03)):
        places = [p for force in result.forces if len(p := stage.place(force.load)[0]) == 1]
        dots.append(Dots(stage.lifted(np.reshape(places, (-1, 3))), MUTED, 7))
        key.append(("candidate", MUTED))
    return Scene(
        stage=stage,
        title=title if forces else "No force was found",
        frame=frame,
        scale=loading.scale("Impulse" if show == "impulse" else None, signed=show != "rms"),
        sample=first,
        stretch=eventful(forces, len(result.time)) if show == "force" else None,
        dots=dots,
        labels=sensors.labels,
        guides=place_guides(stage, forces),
        key=key,
        reach=loading.reach,
        note=warning_count(result),
    )
