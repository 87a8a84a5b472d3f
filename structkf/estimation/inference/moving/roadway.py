"""A beam as a moving force sees it, and the response to such a force."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numba import njit

from structkf._values import Array, ComplexArray
from structkf.channels import Sensor
from structkf.estimation.inference.forward.chain import Instance
from structkf.estimation.inference.forward.modes import ModalDynamics
from structkf.estimation.priors.moving import RESIDUAL_ERROR
from structkf.modal.influence import residual_lines

FINE = 4
"""Steps in a sample, over each of which a modal force is a straight line."""

_CELLS = 1000  # along the beam: straight lines between them follow twenty modes to 0.05 %
_RAMP = 5  # cells in which a force comes onto a free end, as a tyre does


@dataclass(frozen=True, eq=False)
class Roadway:
    """At evenly spaced ``places``: how a unit force drives the coordinates (``shapes``), and what
    each sensor reads of it through the modes left out (``past``)."""

    length: float
    places: Array
    shapes: Array
    past: Array

    @classmethod
    def of(cls, instance: Instance, sensors: Sequence[Sensor]) -> Self:
        """With the modes left out as they are in this instance."""
        dynamics = instance.system.dynamics
        assert isinstance(dynamics, ModalDynamics)
        length, cells = dynamics.surface.extent, np.arange(-_RAMP, _CELLS + _RAMP + 1)
        places = cells * length / _CELLS
        on = np.clip(places, 0, length)
        ramp = (1 - np.abs(cells - np.clip(cells, 0, _CELLS)) / _RAMP)[:, None]
        past = residual_lines(dynamics.updated(instance.u[: dynamics.size])[0], sensors, on)
        return cls(length, places, ramp * dynamics.surface.shapes(on[:, None], None), ramp * past)

    def along(self, table: np.ndarray, path: Array, *, slope: bool = False) -> np.ndarray:
        """A table's rows at the places of ``path``, or their derivatives along the beam."""
        width, last = self.places[1] - self.places[0], len(self.places) - 1
        cell = np.clip((path - self.places[0]) / width, 0, last)
        first = np.minimum(cell.astype(int), last - 1)
        rise = table[first + 1] - table[first]
        if slope:
            return rise * ((cell > 0) & (cell < last))[:, None] / width
        return table[first] + rise * (cell - first)[:, None]


@dataclass(frozen=True, eq=False)
class Response:
    """Of one system, in samples of ``step``. Paths and loads have ``FINE`` values a sample.

    ``flexibility`` is the standardised error in what each sensor reads past the modes. A load is
    taken to have stood still before the first sample, so that its start rings no mode. Only so many
    of the lowest modes are ``ringing``, and the others follow the load.
    """

    instance: Instance
    roadway: Roadway
    flexibility: Array
    step: float
    ringing: int

    @cached_property
    def past(self) -> Array:
        """The roadway's, for the sensors as they sit."""
        road, parameters = self.roadway, self.instance.system.dynamics.parameters
        values = parameters.values(self.instance.u[: len(parameters)])[0]
        past = road.past * (1 + RESIDUAL_ERROR * self.flexibility)
        for k in parameters.of_kind("position"):
            i = parameters.items[k].owner
            past[:, i] = np.interp(road.places - values[k], road.places, past[:, i])
        return past

    def amplitudes(self, path: Array, loads: Array, *, slope: bool = False) -> ComplexArray:
        """Of the modes under each of the (loads, fine samples), (loads, modes, samples)."""
        forces = self.roadway.along(self._inputs, path, slope=slope)
        return self._integrated(self.instance.modes.poles, forces, loads)

    def readings(self, path: Array, loads: Array, *, slope: bool = False) -> Array:
        """(sensors, loads, samples), or with ``slope`` their derivative by a shift of the path."""
        q = self.amplitudes(path, loads, slope=slope)
        modal = (self.instance.outputs @ q).real.transpose(1, 0, 2)
        direct = self.roadway.along(self._direct, path[::FINE], slope=slope)
        through, lagging = np.split(direct.T[:, None] * loads[:, ::FINE], 2)
        return modal + through + np.gradient(lagging, self.step, axis=2)

    def slopes(self, paths: Array, loads: Array) -> Array:
        """Of all the loads' readings by the system's unknowns and then by the flexibilities,
        (sensors, unknowns, samples).

        The force on each coordinate, and what each sensor reads past them, counts as a fixed load.
        """
        instance, road, modes = self.instance, self.roadway, self.instance.modes
        p, count = self.past.shape[1], road.shapes.shape[1]
        rising = np.gradient(self.past, road.places, axis=0)
        tables = np.hstack([road.shapes, self.past, rising, road.past])
        total = np.einsum("akc,ak->ck", [road.along(tables, x) for x in paths], loads)
        forces, (sloped, unit) = total[: count + p], np.split(total[count + p :, ::FINE], 2)
        units = np.eye(count + p)
        slopes = instance.slopes(units[:, :count], units[:, count:])
        ones, nudge = np.ones((paths.shape[1], len(modes.poles)), complex), 1e-6 * modes.poles
        each, nudged = (
            self._integrated(poles, ones, np.ascontiguousarray(forces[:count]))
            for poles in (modes.poles, modes.poles + nudge)
        )
        q, dq = (np.einsum("cj,cjk->jk", modes.inputs, x) for x in (each, nudged - each))
        rows = instance.outputs[:, None]
        driven = (rows[:, :, None] * slopes.inputs[:, :count]).reshape(p, len(slopes.poles), -1)
        modal = slopes.outputs.transpose(1, 0, 2) @ q + (rows * slopes.poles / nudge) @ dq
        found = (modal + driven @ each.reshape(-1, q.shape[1])).real
        direct, forces = slopes.direct.transpose(3, 1, 0, 2), forces[:, ::FINE]
        found += direct[0] @ forces + direct[1] @ np.gradient(forces, self.step, axis=1)
        gains, parameters = instance.chain[0][0], instance.system.dynamics.parameters
        moves = parameters.values(instance.u[: len(parameters)])[1]
        for k in parameters.of_kind("position"):
            i = parameters.items[k].owner
            found[i, k] -= gains[i] * moves[k] * sloped[i]
        own = RESIDUAL_ERROR * np.diag(gains)[:, :, None] * unit
        return np.concatenate([found, own], axis=1)

    def _integrated(self, poles: ComplexArray, forces: ComplexArray, loads: Array) -> ComplexArray:
        """``dq/dt = pole q + force load``, exactly for a product that is straight in each step."""
        step, rings = self.step / FINE, np.arange(len(poles)) < self.ringing
        x = poles * step
        factors = np.where(rings, np.exp(x), 0)
        whole, end = step * (factors - 1) / x, step * (factors - 1 - x) / x**2
        return _recursion(factors, whole - end, end, -forces[0] / poles, forces, loads)

    @cached_property
    def _inputs(self) -> ComplexArray:
        return (self.roadway.shapes @ self.instance.modes.inputs).astype(complex)

    @cached_property
    def _direct(self) -> Array:
        direct = self.instance.direct(self.roadway.shapes, self.past)
        return np.hstack([direct[..., 0], direct[..., 1]])


@njit(cache=True)
def _recursion(
    factors: ComplexArray,
    before: ComplexArray,
    after: ComplexArray,
    start: ComplexArray,
    forces: ComplexArray,
    loads: Array,
) -> ComplexArray:
    count = loads.shape[1] // FINE
    response = np.zeros((len(loads), len(factors), count), dtype=np.complex128)
    for j in range(len(factors)):
        q = start[j] * loads[:, 0]
        for k in range((count - 1) * FINE + 1):
            if k % FINE == 0:
                response[:, j, k // FINE] = q
            a, b = before[j] * forces[k, j], after[j] * forces[k + 1, j]
            for m in range(len(loads)):
                q[m] = factors[j] * q[m] + a * loads[m, k] + b * loads[m, k + 1]
    return response
