"""Every sensor that the search may choose: each type at each allowed point, and the fixed ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csr_array, diags_array

from structkf._values import Array, IndexArray, Mask, whole_number
from structkf.channels import AS_BUILT, BaseAcceleration, Load, Sensor
from structkf.errors import InputError, suggest
from structkf.fem.imported.nodal_body import NodalBody
from structkf.fem.imported.surface import unit
from structkf.fem.structure import Body, derivative_of, field_of
from structkf.placement.checks.observability import MISSED
from structkf.placement.node_sample import NodeSample
from structkf.statespace.motion import modal_motion

SensorType: TypeAlias = str | Mapping[str, Any]
"""A quantity or ``"triaxial"``, or a table with ``quantity`` and any of ``direction``, ``noise``,
``most`` and what else a sensor may state, such as ``mass``."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """Candidate i is a sensor like ``kinds[kind[i]]`` at ``points[i]``.

    The first ``fixed`` are there already, and each is a kind of its own. ``limits`` caps the new
    sensors of each kind. ``shapes`` is (candidates, modes), and ``direct`` (candidates, loads) is
    what they read of the loads other than through the modes.

    A triaxial sensor is its channel along the normal, with the two ``riders`` (candidates, 2) that
    go with it; others have -1. ``axes`` (candidates, 3) holds the directions of motion on an
    imported model, and else zeros.
    """

    kinds: Sequence[Sensor]
    limits: Array
    fixed: int
    kind: IndexArray
    points: Array
    shapes: Array
    direct: Array
    riders: IndexArray
    axes: Array

    def channels(self, chosen: Sequence[int]) -> list[int]:
        """The chosen ones, each followed by its riders."""
        return [int(k) for i in chosen for k in (i, *self.riders[i]) if k >= 0]

    @cached_property
    def derivatives(self) -> IndexArray:
        """How often each candidate differentiates in time."""
        return np.array([derivative_of(kind.quantity) for kind in self.kinds])[self.kind]

    def free(self, chosen: Sequence[int], trials: IndexArray, spacing: float) -> Mask:
        """Which of ``trials`` may join ``chosen``. With no spacing, unlike sensors share points."""
        taken = list(chosen)
        gaps = np.linalg.norm(self.points[trials, None] - self.points[taken], axis=2)
        labels = [(kind.quantity, kind.direction) for kind in self.kinds]
        alike = np.array([labels.index(label) for label in labels])[self.kind]
        twin = (gaps <= 1e-9 * np.ptp(self.points)) & (alike[trials, None] == alike[taken])
        left = self.limits - np.bincount(self.kind[taken], minlength=len(self.kinds))
        return ~(twin | (gaps < spacing * (1 - 1e-9))).any(axis=1) & (left[self.kind[trials]] > 0)

    def sensor(self, i: int) -> Sensor:
        """One channel, under its kind's name."""
        kind = self.kinds[self.kind[i]]
        if i < self.fixed:
            return kind
        direction = tuple(self.axes[i].tolist()) if self.axes[i].any() else kind.direction
        return replace(kind, at=[float(f"{x:.12g}") for x in self.points[i]], direction=direction)

    def sensors(self, chosen: Sequence[int]) -> tuple[Sensor, ...]:
        """The chosen ones' channels, named a1, s1, t1u, t1v, t1w, ... around the fixed ones."""
        sensors = list(self.kinds[: self.fixed])
        for i in chosen[self.fixed :]:
            channels = [self.sensor(k) for k in self.channels([i])]
            letter, ends = ("t", "wuv") if len(channels) > 1 else (channels[0].quantity[0], [""])
            taken = {sensor.name for sensor in sensors}
            offers = ([f"{letter}{n + 1}{end}" for end in ends] for n in range(len(taken) + 1))
            names = next(names for names in offers if taken.isdisjoint(names))
            named = (replace(c, name=name) for c, name in zip(channels, names, strict=True))
            sensors += sorted(named, key=lambda sensor: sensor.name)
        return tuple(sensors)


def gather(
    node_sample: NodeSample,
    points: Array,
    types: Sequence[SensorType] | SensorType,
    noise: Mapping[str, float] | None,
    fixed: Sequence[Sensor],
    loads: Sequence[Load],
) -> Candidates:
    """The candidates, less those that read nothing."""
    model, body = node_sample.model, node_sample.model.body
    levels = _noise_table(noise)
    kinds = [replace(sensor, noise=sensor.noise or levels.get(sensor.quantity)) for sensor in fixed]
    limits = [0.0] * len(fixed)
    places = [body.place(sensor)[0] for sensor in fixed]
    equations = modal_motion(model, fixed, loads)
    shapes, direct = list(equations.S.sum(axis=0)[:, None]), list(equations.direct[:, None])
    riders: dict[int, np.ndarray] = {}
    axes: dict[int, Array] = {}
    residual = model.residual_shapes(loads)
    if not types or not isinstance(types, str | Mapping | Sequence):
        raise InputError('List at least one type of sensor, such as types = ["acceleration"].')
    for entry in [types] if isinstance(types, str | Mapping) else types:
        kind, limit, triaxial = _kind(entry, levels)
        if triaxial:
            first = sum(map(len, places))
            for k, (along, rows) in enumerate(_three_axes(body, points)):
                kinds.append(kind)
                limits.append(0.0 if k else limit)  # a rider is never chosen alone
                places.append(points)
                shapes.append(rows @ model.shapes)
                direct.append(_of_the_base(body, points, along, loads))
                axes[first + k * len(points)] = along
            riders[first] = first + np.arange(len(points))[:, None] + [len(points), 2 * len(points)]
            continue
        field = field_of(kind.quantity)
        rows = body.rows(field, points, kind.direction)
        values = rows @ model.shapes
        live = np.abs(values).max(axis=1) > MISSED * node_sample.typical(field).max()
        if field != "displacement" and isinstance(body, NodalBody):
            live &= body.takes_gauges(points, kind.direction)
        through = (rows @ residual) * (derivative_of(kind.quantity) == 0)
        if kind.quantity == "acceleration":
            through = _of_the_base(body, points, body.directions(points, kind.direction), loads)
        if field == "displacement" and isinstance(body, NodalBody) and body.located:
            axes[sum(map(len, places))] = body.directions(points[live], kind.direction)
        kinds.append(kind)
        limits.append(limit)
        places.append(points[live])
        shapes.append(values[live])
        direct.append(through[live])
    if not any(len(part) for part in places[len(fixed) :]):
        raise InputError(
            f"No sensor of these types reads any mode at the {len(points)} allowed points. Allow "
            "points away from the supports, or other types or directions."
        )
    count = sum(map(len, places))
    return Candidates(
        kinds=kinds,
        limits=np.array(limits),
        fixed=len(fixed),
        kind=np.repeat(np.arange(len(kinds)), [len(part) for part in places]),
        points=np.vstack(places),
        shapes=np.vstack(shapes),
        direct=np.vstack(direct),
        riders=_filled(np.full((count, 2), -1), riders),
        axes=_filled(np.zeros((count, 3)), axes),
    )


def _filled(table: np.ndarray, blocks: Mapping[int, np.ndarray]) -> np.ndarray:
    for first, block in blocks.items():
        table[first : first + len(block)] = block
    return table


def _of_the_base(body: Body, points: Array, along: Array, loads: Sequence[Load]) -> Array:
    """What accelerometers along these directions read of the base's motion, (points, loads)."""
    direct = np.zeros((len(points), len(loads)))
    for j, load in enumerate(loads):
        if isinstance(load, BaseAcceleration):
            direct[:, j] = (along * body.directions(points, load.direction)).sum(axis=1)
    return direct


def _three_axes(body: Body, points: Array) -> list[tuple[Array, csr_array]]:
    """The normal and two tangents that follow the global axes, each with its rows."""
    if not (isinstance(body, NodalBody) and body.located):
        raise InputError(
            f"The {body.noun} moves only one way, so a triaxial sensor reads no more than a plain "
            'one. Choose the type "acceleration".'
        )
    normal = body.directions(points)
    axis = np.eye(3)[np.abs(normal).round(6).argmin(axis=1)]
    first = unit(axis - normal * (axis * normal).sum(axis=1, keepdims=True))
    parts = [body.rows("displacement", points, name) for name in "xyz"]
    return [
        (
            along.round(12) + 0.0,
            csr_array(sum(diags_array(a) @ r for a, r in zip(along.T, parts, strict=True))),
        )
        for along in (normal, first, np.cross(normal, first))
    ]


def _noise_table(noise: Any) -> dict[str, float | None]:
    if not isinstance(noise, Mapping | None):
        raise InputError("noise must be a table by quantity, such as {acceleration = 0.01}.")
    return {
        quantity: Sensor("noise", quantity=quantity, noise=level).noise
        for quantity, level in (noise or {}).items()
    }


def _kind(entry: Any, noise: Mapping[str, float | None]) -> tuple[Sensor, float, bool]:
    """A sensor of this type that has no place yet, how many there may be, and if it is triaxial."""
    table = dict(entry) if isinstance(entry, Mapping) else {"quantity": entry}
    keys = ("quantity", "direction", "noise", "most", *AS_BUILT)
    for key in table.keys() - keys:
        raise InputError(f'A sensor type has no key "{key}". {suggest(str(key), keys)}')
    most = table.pop("most", None)
    if triaxial := table.get("quantity") == "triaxial":
        if "direction" in table:
            raise InputError("A triaxial sensor follows its face, and takes no direction.")
        table["quantity"] = "acceleration"
    kind = Sensor("type", **table)
    limit = np.inf if most is None else whole_number(most, '"most" of a sensor type')
    return replace(kind, noise=kind.noise or noise.get(kind.quantity)), limit, triaxial
