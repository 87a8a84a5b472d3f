"""A structure with real modes, whose matrices on a small basis depend on physical parameters.

    K = stiffness thickness^3 (K0 + sum(k K_restraint)) + suspension^2 M0 + general term
    M = mass thickness M0 + sum(m s s')

``s`` is a sensor's row, which moves with the sensor. The derivatives of the modes are those of
first-order perturbation theory (Fox and Kapoor 1968).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
from scipy.linalg import eigh

from structkf._values import Array, ComplexArray
from structkf.channels import Sensor
from structkf.estimation.inference.forward.basis import Basis
from structkf.estimation.inference.forward.family import Family
from structkf.estimation.inference.forward.general import GeneralTerm
from structkf.estimation.inference.forward.modes import ModalDynamics, Modes, Slopes
from structkf.estimation.inference.forward.places import Surface
from structkf.estimation.inference.forward.skin import Skin
from structkf.estimation.priors import sensors as sensor_priors, structure as structure_priors
from structkf.estimation.priors.parameters import Parameter, Parameters
from structkf.fem.continuum import Continuum
from structkf.fem.restraints import rebuilt
from structkf.fem.structure import derivative_of, field_of
from structkf.modal.model import ModalModel

_FIRM = 2.0  # standard deviations
MOST_DAMPING = 0.95  # of critical: beyond it a mode's two poles are no conjugate pair


@dataclass(frozen=True, eq=False)
class Eigenmodes:
    """One structure of the family. ``vectors`` holds all modes of the basis, the others the kept.

    ``ratios`` is the damping of the material alone, and ``rates`` all of ``2 zeta w``. ``added`` is
    what the general term adds to the stiffness and the mass.
    """

    values: Array
    value_slopes: Array
    squares: Array
    vectors: Array
    rows: Array
    ratios: Array
    rates: Array
    added: tuple[Array, Array]


class Mechanical(ModalDynamics):
    """The structures of a ``family``, as drawn or with all that building them may add.

    The unknowns are the physical ``parameters``, then the general term's, then each mode's
    damping. A rigid-body mode is given the family's slowest frequency, so that it has two poles.
    The ``unread`` sensors only weigh, and come last among the ``sensors``.
    """

    def __init__(
        self, family: Family, sensors: Sequence[Sensor], unread: Sequence[Sensor] = ()
    ) -> None:
        model, count, points, built = family.drawn, family.count, family.points, family.built
        self.model, self.count, self.built, tolerances = model, count, built, family.tolerances
        self._tolerances, self._slowest = tolerances, family.slowest
        self._orders = np.array([derivative_of(sensor.quantity) for sensor in sensors])
        self.sensors = sensors = [*sensors, *unread]
        body, frequencies = model.body, model.angular_frequencies
        self.truncated = body.continuous or count < body.dof_count
        loosened = built and tolerances.supports > 0
        heavy = [sensor for sensor in sensors if sensor.mass or sensor_priors.may_weigh(sensor)]
        if family.vectors is not None:
            self.basis = Basis.of_vectors(model, count, family.vectors)
        else:
            self.basis = (
                Basis.as_built(model, count, heavy) if loosened else Basis.as_drawn(model, count)
            )
        self.surface = Surface(Skin.of(self.basis.body), self.basis.vectors)
        priors = structure_priors.material(tolerances, thin=isinstance(body, Continuum))
        priors += structure_priors.damping(tolerances)
        self._restraints = len(priors) + np.arange(len(self.basis.restraints))
        priors += structure_priors.restraints(self.basis.restraints, tolerances)
        if loosened and frequencies[0] == 0 and frequencies.any():
            priors += structure_priors.suspension(frequencies[frequencies > 0][0], tolerances)
        self._rows, self._row_slopes, moves = self._sensor_rows()
        shapes = self.surface.shapes(points, None)
        weight = 1 / np.mean(shapes[:, :count] ** 2)
        light = tolerances if built else replace(tolerances, sensor_mass=0.0)
        priors += sensor_priors.masses(sensors, weight, light)
        self.parameters = Parameters([*priors, *moves])

        least = structure_priors.LEAST_DAMPING * bool(tolerances.damping)
        self._ratios = np.where(model.damping_ratios > 0, model.damping_ratios, least)[:count]
        rigid = frequencies[:count] == 0
        self._suspended = rigid & bool(len(self.parameters.of_kind("suspension")))
        self._ratios[self._suspended] = structure_priors.SUSPENSION_DAMPING
        self._rigid_rates = np.where(frequencies > 0, 0.0, model.damping_matrix.diagonal())[:count]
        # The general term is stated in the modes of the likeliest structure, so turn to those.
        physical = len(self.parameters)
        squares, ways = eigh(*self._matrices(self.parameters.values(np.zeros(physical))[0])[:2])
        ways = ways if family.turn is None else family.turn
        w = np.sqrt(np.maximum(squares[:count], 0))
        self.family = replace(family, vectors=self.basis.vectors if loosened else None, turn=ways)
        if built:
            self.basis = self.basis.turned(ways)
            self.surface = replace(self.surface, vectors=self.basis.vectors)
            self._rows, self._row_slopes, shapes = (
                x @ ways for x in (self._rows, self._row_slopes, shapes)
            )
        field = points if body.continuous else points[:0]
        self._term = GeneralTerm(w, self._suspended, field, shapes[:, :count], tolerances.frequency)
        self._general = physical + np.arange(self._term.size)
        self._damped = physical + self._term.size + np.arange(count * bool(tolerances.damping))
        self.size = physical + self._term.size + len(self._damped)
        self.groups = {name: physical + own for name, own in self._term.groups.items()} | {
            "damping": self._damped
        }

    def eigenmodes(self, u: Array) -> Eigenmodes:
        """The real modes for these unknowns."""
        values, slopes = self.parameters.values(u[: len(self.parameters)])
        K, M, rows = self._matrices(values)
        kept, added = slice(self.count), self._term.matrices(u[self._general])
        for matrix, scale, change in zip((K, M), self._scales(values), added, strict=True):
            matrix[kept, kept] += scale * change
        squares, vectors = eigh(K, M, check_finite=False)
        squares = np.maximum(squares, self._slowest**2)
        ratios = self._ratios * np.where(self._suspended, 1.0, self._value(values, "damping"))
        if len(self._damped):
            ratios = ratios * np.exp(self._tolerances.damping * np.clip(u[self._damped], -20, 20))
        w = np.sqrt(squares[: self.count])
        rates = np.minimum(
            2 * ratios * w + self._rigid_rates + self._bed(values)[1], 2 * MOST_DAMPING * w
        )
        return Eigenmodes(values, slopes, squares, vectors, rows, ratios, rates, added)

    def modes(self, u: Array) -> Modes:
        """The same as complex modes. A sensor that reads derivative d has ``pole^d`` in its row."""
        found, n = self.eigenmodes(u), self.count
        poles = -found.rates / 2 + 1j * np.sqrt(found.squares[:n] - found.rates**2 / 4)
        vectors = found.vectors[:, :n]
        seen = found.rows[: len(self._orders)] @ vectors
        factors = poles ** self._orders[:, None] / (1j * poles.imag)
        direct = (self._orders == 2)[:, None] * seen @ vectors.T
        states, slopes = vectors / (1j * poles.imag), partial(self._slopes, found, poles)
        return Modes(poles, seen * factors, vectors, direct, states, slopes)

    def nearly_drawn(self) -> Array:
        """With clamps far stiffer than is usual, and pins far looser."""
        u = np.zeros(self.size)
        for k, restraint in zip(self._restraints, self.basis.restraints, strict=True):
            if restraint.kind == "support" and not restraint.stated:
                u[k] = _FIRM if restraint.drawn else -_FIRM
        return u

    def updated(self, u: Array) -> tuple[ModalModel, Array]:
        """Modes above those that were fitted change by the factors that all modes share."""
        found, model, n, basis = self.eigenmodes(u), self.model, self.count, self.basis
        stiffness, mass = self._scales(found.values)
        vectors = found.vectors[:, :n]
        squares = np.where(found.squares[:n] > self._slowest**2, found.squares[:n], 0.0)
        squares = np.append(squares, model.angular_frequencies[n:] ** 2 * stiffness / mass)
        rates = np.where(squares[:n] > 0, found.rates, self._rigid_rates)
        rates = np.append(rates, model.damping_matrix.diagonal()[n:])
        shapes = np.hstack([basis.vectors @ vectors, basis.drawn[:, n:] / np.sqrt(mass)])
        frame = np.pad(np.linalg.inv(found.vectors)[:n], ((0, model.mode_count - n), (0, 0)))
        body = basis.body
        if isinstance(model.body, Continuum) and basis.held is not None:
            body, carried = rebuilt(model.body, found.values[self._restraints])
            shapes = carried @ shapes
        changes = {"frequencies": np.sqrt(squares) / (2 * np.pi), "damping_matrix": np.diag(rates)}
        return replace(model, body=body, shapes=shapes, **changes), frame  # type: ignore[arg-type]

    def _value(self, values: Array, kind: str, absent: float = 1.0) -> float:
        index = self.parameters.of_kind(kind)
        return float(values[index[0]]) if len(index) else absent

    def _bed(self, values: Array) -> tuple[float, float]:
        """The suspension's angular frequency, and what it adds to every mode's ``2 zeta w``."""
        w = self._value(values, "suspension", 0.0)
        return w, 2 * w * self._value(values, "suspension damping", 0.0)

    def sensor_masses(self, values: Array) -> Array:
        """Each sensor's mass in kg."""
        masses = np.zeros(len(self.sensors))
        for kind, factor in (("stated mass", 1.0), ("sensor mass", self._value(values, "make"))):
            for k in self.parameters.of_kind(kind):
                masses[self.parameters.items[k].owner] = factor * values[k]
        return masses

    def _bending(self, values: Array) -> Array:
        if self.basis.held is None:
            return self.basis.stiffness
        solid = [restraint.kind == "joint" for restraint in self.basis.restraints]
        return self.basis.stiffness + np.tensordot(
            values[self._restraints] - solid, self.basis.held, 1
        )

    def _scales(self, values: Array) -> tuple[float, float]:
        t = self._value(values, "thickness")
        return self._value(values, "stiffness") * t**3, self._value(values, "mass") * t

    def _matrices(self, values: Array) -> tuple[Array, Array, Array]:
        rows, (stiffness, mass) = self._rows.copy(), self._scales(values)
        for k, slope in zip(self.parameters.of_kind("position"), self._row_slopes, strict=True):
            rows[self.parameters.items[k].owner] += values[k] * slope
        K = stiffness * self._bending(values) + self._bed(values)[0] ** 2 * self.basis.mass
        return K, mass * self.basis.mass + rows.T * self.sensor_masses(values) @ rows, rows

    def _sensor_rows(self) -> tuple[Array, Array, list[Parameter]]:
        body, vectors = self.basis.body, self.basis.vectors
        rows = np.array([body.sensor_row(sensor) @ vectors for sensor in self.sensors])
        slopes, moves = [], []
        for i, sensor in enumerate(self.sensors):
            spread = sensor_priors.position(sensor, body.mesh.extent, self._tolerances)
            if spread and body.continuous and not isinstance(sensor.at, str):
                point, direction = body.place(sensor)
                if direction is None and field_of(sensor.quantity) == "displacement":
                    direction = tuple(body.directions(point)[0])
                points = self.surface.around(point[0])
                values = body.rows(field_of(sensor.quantity), points, direction) @ vectors
                for slope in self.surface.gradient(points, values)[1]:
                    slopes.append(slope)
                    moves.append(Parameter("position", 0.0, spread, i, positive=False))
        return rows, np.reshape(slopes, (-1, vectors.shape[1])), moves

    def _changes(self, found: Eigenmodes) -> Iterator[tuple[int, Array | float, Array | float]]:
        """For each physical parameter, ``V' dK V`` and ``V' dM V``, in the kept modes' columns."""
        V, values, n = found.vectors, found.values, self.count
        stiffness, mass = self._scales(values)
        K, M = (V.T @ (X @ V[:, :n]) for X in (self._bending(values), self.basis.mass))
        more = [V[:n].T @ (X @ V[:n, :n]) for X in found.added]
        seen, masses = found.rows @ V, self.sensor_masses(values)
        lumps = masses[:, None, None] * seen[:, :, None] * seen[:, None, :n]
        moves = iter(self._row_slopes @ V)
        for k, (parameter, value) in enumerate(zip(self.parameters.items, values, strict=True)):
            kind, i = parameter.kind, parameter.owner
            if kind == "position":
                move = next(moves)
                yield (
                    k,
                    0.0,
                    masses[i] * (np.outer(move, seen[i, :n]) + np.outer(seen[i], move[:n])),
                )
            elif kind in ("support", "joint"):
                yield k, stiffness * V.T @ (self.basis.held[i] @ V[:, :n]), 0.0  # type: ignore[index]
            elif kind in ("stiffness", "mass", "thickness"):
                powers = {"stiffness": (1, 0), "mass": (0, 1), "thickness": (3, 1)}[kind]
                yield (
                    k,
                    powers[0] * stiffness / value * (K + more[0]),
                    powers[1] * mass / value * (M + more[1]),
                )
            elif kind == "suspension":
                yield k, 2 * value * M, 0.0
            elif kind == "make":
                alike = [
                    self.parameters.items[j].owner for j in self.parameters.of_kind("sensor mass")
                ]
                yield k, 0.0, lumps[alike].sum(axis=0) / value
            elif kind in ("sensor mass", "stated mass"):
                yield k, 0.0, lumps[i] / value

    def _slopes(self, found: Eigenmodes, poles: ComplexArray, shapes: Array) -> Slopes:
        V, n, p = found.vectors, self.count, len(self.sensors)
        seen, squares = np.vstack([found.rows, shapes]) @ V, found.squares[:n]
        gaps = squares - found.squares[:, None]
        # Modes that coincide have no one pair of shapes, and any pair serves.
        inverse = gaps / (gaps**2 + (1e-5 * squares) ** 2)
        d_squares, d_seen = np.zeros((self.size, n)), np.zeros((self.size, len(seen), n))
        for k, dK, dM in self._changes(found):
            change = dK - dM * squares
            d_squares[k] = change.diagonal()
            d_seen[k] = seen @ (change * inverse)
            d_seen[k] -= seen[:, :n] * (np.diagonal(dM) / 2 if np.ndim(dM) else 0.0)
        for k, slope in zip(self.parameters.of_kind("position"), self._row_slopes, strict=True):
            d_seen[k, self.parameters.items[k].owner] += slope @ V[:, :n]
        general = self._term.slopes(V, squares, seen, inverse, self._scales(found.values))
        d_squares[self._general], d_seen[self._general] = general
        d_squares *= squares > self._slowest**2

        values, w, of_kind = found.values, np.sqrt(squares), self.parameters.of_kind
        d_rates = found.ratios / w * d_squares
        d_rates[of_kind("damping")] += (
            2 * found.ratios * w * ~self._suspended / self._value(values, "damping")
        )
        for kind in ("suspension", "suspension damping"):
            d_rates[of_kind(kind)] += self._bed(values)[1] / self._value(values, kind)
        own = np.arange(len(self._damped))
        d_rates[self._damped, own] += (2 * found.ratios * w * self._tolerances.damping)[own]
        d_rates = np.where(
            found.rates < 2 * MOST_DAMPING * w, d_rates, MOST_DAMPING / w * d_squares
        )

        scale = np.append(found.value_slopes, np.ones(self.size - len(values)))
        d_poles = -scale[:, None] * (poles * d_rates + d_squares) / (2j * poles.imag)
        d_seen *= scale[:, None, None]
        orders, read = self._orders[:, None], len(self._orders)
        S, Phi, dS, dPhi = seen[:read, :n], seen[p:, :n], d_seen[:, :read], d_seen[:, p:]
        growth = orders * (d_poles / poles)[:, None] - (d_poles.imag / poles.imag)[:, None]
        d_outputs = (dS + S * growth) * (poles**orders / (1j * poles.imag))
        d_direct = (orders == 2) * (dS @ Phi.T + S @ dPhi.transpose(0, 2, 1))
        return Slopes(d_poles, d_outputs, cast(ComplexArray, dPhi + 0j), d_direct)
