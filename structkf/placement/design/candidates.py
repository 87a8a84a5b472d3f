"""Every sensor that the search may choose: each type at each allowed point, and the fixed ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from structkf._values import Array, IndexArray, Mask, whole_number
from structkf.channels import BaseAcceleration, Load, Sensor
from structkf.errors import InputError, suggest
from structkf.fem.imported.nodal_body import NodalBody
from structkf.fem.structure import Body, derivative_of, field_of
from structkf.placement.checks.observability import MISSED
from structkf.placement.node_sample import NodeSample, definite_direction
from structkf.statespace.motion import modal_motion

SensorType: TypeAlias = str | Mapping[str, Any]
"""A quantity, or a table with ``quantity`` and any of ``direction``, ``noise`` and ``most``."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """Candidate i is a sensor like ``kinds[kind[i]]`` at ``points[i]``.

    The first ``fixed`` are there already, and each is a kind of its own. ``limits`` caps the new
    sensors of each kind. ``shapes`` is (candidates, modes), and ``direct`` (candidates, loads) is
    what they read of the loads other than through the modes.
    """

    kinds: Sequence[Sensor]
    limits: Array
    fixed: int
    kind: IndexArray
    points: Array
    shapes: Array
    direct: Array

    @property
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

    def sensors(self, body: Body, chosen: Sequence[int]) -> tuple[Sensor, ...]:
        """The chosen candidates as sensors, named a1, a2, s1, ... around the fixed ones' names."""
        sensors = list(self.kinds[: self.fixed])
        for i in chosen[self.fixed :]:
            kind, names = self.kinds[self.kind[i]], {sensor.name for sensor in sensors}
            labels = (f"{kind.quantity[0]}{n + 1}" for n in range(len(names) + 1))
            name = next(label for label in labels if label not in names)
            at = [float(f"{x:.12g}") for x in self.points[i]]
            direction = kind.direction
            if field_of(kind.quantity) == "displacement":
                direction = definite_direction(body, self.points[i], direction)
            sensors.append(replace(kind, name=name, at=at, direction=direction))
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
    residual = model.residual_shapes(loads)
    if not types or not isinstance(types, str | Mapping | Sequence):
        raise InputError('List at least one type of sensor, such as types = ["acceleration"].')
    for entry in [types] if isinstance(types, str | Mapping) else types:
        kind, limit = _kind(entry, levels)
        field = field_of(kind.quantity)
        rows = body.rows(field, points, kind.direction)
        values = rows @ model.shapes
        live = np.abs(values).max(axis=1) > MISSED * node_sample.typical(field).max()
        if field != "displacement" and isinstance(body, NodalBody):
            live &= body.takes_gauges(points, kind.direction)
        through = (rows @ residual) * (derivative_of(kind.quantity) == 0)
        for j, load in enumerate(loads):
            if isinstance(load, BaseAcceleration) and kind.quantity == "acceleration":
                along = body.directions(points, kind.direction)
                through[:, j] = (along * body.directions(points, load.direction)).sum(axis=1)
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
    return Candidates(
        kinds=kinds,
        limits=np.array(limits),
        fixed=len(fixed),
        kind=np.repeat(np.arange(len(kinds)), [len(part) for part in places]),
        points=np.vstack(places),
        shapes=np.vstack(shapes),
        direct=np.vstack(direct),
    )


def _noise_table(noise: Any) -> dict[str, float | None]:
    if not isinstance(noise, Mapping | None):
        raise InputError("noise must be a table by quantity, such as {acceleration = 0.01}.")
    return {
        quantity: Sensor("noise", quantity=quantity, noise=level).noise
        for quantity, level in (noise or {}).items()
    }


def _kind(entry: Any, noise: Mapping[str, float | None]) -> tuple[Sensor, float]:
    """A sensor of this type that has no place yet, and how many of it there may be."""
    table = dict(entry) if isinstance(entry, Mapping) else {"quantity": entry}
    keys = ("quantity", "direction", "noise", "most")
    for key in table.keys() - keys:
        raise InputError(f'A sensor type has no key "{key}". {suggest(str(key), keys)}')
    most = table.pop("most", None)
    kind = Sensor("type", **table)
    limit = np.inf if most is None else whole_number(most, '"most" of a sensor type')
    return replace(kind, noise=kind.noise or noise.get(kind.quantity)), limit
