"""Sensors as the expected errors see them: a row, a noise, and the doubts of their own."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from structkf._values import Array
from structkf.channels import Sensor
from structkf.estimation.priors import sensors as priors
from structkf.estimation.priors.parameters import Parameters
from structkf.fem.imported.nodal_body import NodalBody
from structkf.fem.structure import Field, derivative_of, field_of
from structkf.placement.expected.structure import BuiltStructure


@dataclass(frozen=True, eq=False)
class BuiltSensor:
    """It reads derivative ``order`` of ``row``, with white ``noise``, and ``direct`` of each load.

    ``moves`` (ways, modes) is what one standard deviation of its place changes in its shapes. The
    other fields are standard deviations too: in kg, as a share, in s and in rad/s.
    """

    row: Array
    order: int
    noise: float
    direct: Array | float
    moves: Array
    mass: float
    gain: float
    delay: float
    corner: float


def built_sensors(
    structure: BuiltStructure,
    sensors: Sequence[Sensor],
    noise: Array,
    direct: Array | None,
    top: float,
    *,
    placed: bool = False,
) -> list[BuiltSensor]:
    """For a record up to ``top`` Hz. ``direct`` is (sensors, loads), where loads are listed.

    ``placed`` sensors are known to lie on the body, which saves a search for each.
    """
    tolerances, first = structure.tolerances, float(np.sqrt(structure.squares.min()))
    chain = Parameters(priors.chain(sensors, top, first, tolerances))
    gains, delays, corners = chain.values(np.zeros(len(chain)))[1].reshape(3, -1)
    built = []
    for i, (row, slopes) in enumerate(_rows(structure, sensors, placed)):
        make, *own = priors.masses([sensors[i]], structure.weight, tolerances)
        mass = sum(p.centre * np.hypot(p.spread, make.spread * (not sensors[i].mass)) for p in own)
        spread = priors.position(sensors[i], structure.extent, tolerances)
        built.append(
            BuiltSensor(
                row=row,
                order=derivative_of(sensors[i].quantity),
                noise=float(noise[i]),
                direct=0.0 if direct is None else direct[i],
                moves=spread * slopes @ structure.shapes,
                mass=float(mass),
                gain=gains[i],
                delay=delays[i],
                corner=corners[i],
            )
        )
    return built


def _rows(
    structure: BuiltStructure, sensors: Sequence[Sensor], placed: bool
) -> list[tuple[Array, Array]]:
    """Each one's row and slopes. Like sensors go together, as a search asks for thousands."""
    body, found = structure.skin.body, {}
    groups: dict[tuple[Field, Any], list[tuple[int, Array, Any]]] = defaultdict(list)
    for i, sensor in enumerate(sensors):
        field = field_of(sensor.quantity)
        if isinstance(sensor.at, str) or not body.continuous:  # a node's label cannot be off
            row = body.sensor_row(sensor) @ structure.vectors
            found[i] = row, np.zeros((body.coordinates.shape[1], len(row)))
            continue
        point, direction = (
            (np.array([sensor.at]), sensor.direction) if placed else body.place(sensor)
        )
        if isinstance(body, NodalBody) and field == "displacement":
            groups[field, "own"].append((i, point[0], body.directions(point, direction)[0]))
        else:
            groups[field, direction].append((i, point[0], None))
    for (field, direction), members in groups.items():
        numbers, points, directions = zip(*members, strict=True)
        along = np.array(directions) if direction == "own" else direction
        rows = structure.rows_and_slopes(field, np.array(points), along)
        found |= dict(zip(numbers, zip(*rows, strict=True), strict=True))
    return [found[i] for i in range(len(sensors))]
