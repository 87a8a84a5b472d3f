"""A structure reduced to its lowest modes."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from structkf._values import Array, frozen, settle
from structkf.channels import BaseAcceleration, Direction, Load, Sensor
from structkf.errors import InputError
from structkf.fem.structure import Body, Field, Structure, derivative_of
from structkf.modal.eigen import factorise, shifted


@dataclass(frozen=True, eq=False)
class ModalModel:
    """``q'' + Z q' + diag(w^2) q = shapes' f``, with ``w = 2 pi frequencies``.

    Args:
        body: The structure, or the nodes that the shapes belong to.
        frequencies: In Hz, (modes,).
        damping_matrix: ``Z`` in 1/s, (modes, modes): diagonal, with entries ``2 zeta w``, unless
            dashpots couple the modes.
        shapes: Mass-normalised, (dofs, modes).
        static_correction: Whether displacement and strain include the static response of the modes
            left out.
    """

    body: Body
    frequencies: Array
    damping_matrix: Array
    shapes: Array
    _: KW_ONLY
    static_correction: bool = False

    def __post_init__(self) -> None:
        frequencies = frozen(self.frequencies, "The frequencies", 1)
        damping = frozen(self.damping_matrix, "The modal damping matrix", 2)
        shapes = frozen(self.shapes, "The mode shapes", 2)
        n = len(frequencies)
        if n == 0 or damping.shape != (n, n) or shapes.shape != (self.body.dof_count, n):
            raise InputError(
                f"{n} frequencies need a {n} x {n} damping matrix and {self.body.dof_count} x {n} "
                f"shapes, not {damping.shape} and {shapes.shape}."
            )
        if (frequencies < 0).any() or (np.diag(damping) < 0).any():
            raise InputError("Frequencies and damping cannot be negative.")
        settle(self, frequencies=frequencies, damping_matrix=damping, shapes=shapes)

    @property
    def mode_count(self) -> int:
        """The number of modes."""
        return len(self.frequencies)

    @property
    def angular_frequencies(self) -> Array:
        """The natural frequencies in rad/s."""
        return 2 * np.pi * self.frequencies

    @property
    def damping_ratios(self) -> Array:
        """Each mode's share of critical damping; zero for rigid-body modes."""
        w = self.angular_frequencies
        return np.divide(np.diag(self.damping_matrix), 2 * w, out=np.zeros_like(w), where=w > 0)

    def shapes_at(
        self, points: Array, field: Field = "displacement", direction: Direction | None = None
    ) -> Array:
        """The modes' values anywhere on the body.

        Args:
            points: In m, (n, d).
            field: ``"displacement"``, ``"strain"`` or ``"stress"``.
            direction: As for a sensor.

        Returns:
            The values per unit modal coordinate, (n, modes).
        """
        return self.body.rows(field, frozen(points, "The points"), direction) @ self.shapes

    def sensor_shapes(self, sensors: Sequence[Sensor]) -> Array:
        """What each sensor reads of each mode, (sensors, modes).

        Args:
            sensors: Of any quantity. A motion sensor gets the displacement at its place.

        Returns:
            Values per unit modal coordinate, (sensors, modes).
        """
        rows = [self.body.sensor_row(sensor) @ self.shapes for sensor in sensors]
        return np.reshape(rows, (len(sensors), self.mode_count))

    def load_shapes(self, loads: Sequence[Load]) -> Array:
        """How much each load drives each mode, (loads, modes).

        Args:
            loads: Of any kind.

        Returns:
            The modal forces per unit of each load.
        """
        rows = [self.body.load_vector(load) @ self.shapes for load in loads]
        return np.reshape(rows, (len(loads), self.mode_count))

    def residual_shapes(self, loads: Sequence[Load]) -> Array:
        """The static deflection that the modes left out add under unit loads, (dofs, loads)."""
        body = self.body
        if not (self.static_correction and isinstance(body, Structure) and loads):
            return np.zeros((body.dof_count, len(loads)))
        return self._residual(body, np.column_stack([body.load_vector(load) for load in loads]))

    def _residual(self, body: Structure, f: Array) -> Array:
        """The same under the columns of ``f``.

        It is ``inv(K + s M) (f - M shapes shapes' f)``. The small shift ``s`` admits rigid-body
        modes, and changes each remaining mode's share by less than ``s / w^2``.
        """
        M, Phi = body.mass, self.shapes
        shift = 1e-8 * self.angular_frequencies.max() ** 2 or 1.0
        u = factorise(shifted(body.stiffness, M, -shift)).solve(f - M @ (Phi @ (Phi.T @ f)))
        return u - Phi @ (Phi.T @ (M @ u))

    def feedthrough(self, sensors: Sequence[Sensor], loads: Sequence[Load]) -> Array:
        """What sensors read of loads past the modes, (sensors, loads).

        That is the static correction, and the motion of the base.
        """
        direct = base_feedthrough(self.body, sensors, loads)
        static = [i for i, sensor in enumerate(sensors) if not derivative_of(sensor.quantity)]
        if static and self.static_correction:
            rows = np.array([self.body.sensor_row(sensors[i]) for i in static])
            direct[static] += rows @ self.residual_shapes(loads)
        return direct

    def updated(
        self, frequencies: ArrayLike | None = None, damping_ratios: ArrayLike | None = None
    ) -> "ModalModel":
        """The same shapes with other frequencies or damping ratios. Coupling is kept.

        Args:
            frequencies: In Hz, (modes,).
            damping_ratios: One for all, or (modes,).

        Returns:
            A new model.
        """
        f = self.frequencies if frequencies is None else frozen(frequencies, "The frequencies")
        zeta = (
            self.damping_ratios if damping_ratios is None else frozen(damping_ratios, "The damping")
        )
        Z = self.damping_matrix.copy()
        np.fill_diagonal(Z, np.where(f > 0, 4 * np.pi * zeta * f, np.diag(Z)))
        return replace(self, frequencies=f, damping_matrix=Z)


def base_feedthrough(body: Body, sensors: Sequence[Sensor], loads: Sequence[Load]) -> Array:
    """The coordinates move with the base, so an accelerometer reads the base's motion as well."""
    direct = np.zeros((len(sensors), len(loads)))
    for j, load in enumerate(loads):
        for i, sensor in enumerate(sensors):
            if isinstance(load, BaseAcceleration) and sensor.quantity == "acceleration":
                point, direction = body.place(sensor)
                along = body.directions(point, direction)[0]
                direct[i, j] = along @ body.directions(point, load.direction)[0]
    return direct
