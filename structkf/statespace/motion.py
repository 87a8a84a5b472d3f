"""Equations of motion with their sensor rows, in modal or physical coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from structkf._values import Array
from structkf.channels import Load, Sensor
from structkf.errors import InputError
from structkf.fem.structure import Structure, derivative_of
from structkf.modal.model import ModalModel, base_feedthrough
from structkf.statespace.system import ContinuousSystem

MAX_COORDINATES = 2500


@dataclass(frozen=True, eq=False)
class Motion:
    """``q'' + Z q' + W q = L u`` and ``y = S[0] q + S[1] q' + S[2] q'' + direct u``.

    States are ordered coordinate by coordinate, which keeps uncoupled modes in diagonal blocks,
    and scaled as ``(scale q, q', q'' / scale)``, which gives them all one size.
    """

    W: Array
    Z: Array
    L: Array
    S: Array
    direct: Array

    @property
    def scale(self) -> Array:
        """Each coordinate's own angular frequency; for a rigid-body mode, the lowest other one."""
        w = np.sqrt(np.abs(np.diag(self.W)))
        return np.where(w > 0, w, w[w > 0].min() if w.any() else 1.0)

    def arrange(self, A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
        """Reorder and scale matrices that were written for the state ``[q; q'; ...]``."""
        n = len(self.W)
        order = np.arange(len(A)).reshape(-1, n).T.ravel()
        t = np.concatenate([self.scale, np.ones(n), 1 / self.scale])[order]
        return t[:, None] * A[np.ix_(order, order)] / t, t[:, None] * B[order], C[:, order] / t

    def first_order(self) -> ContinuousSystem:
        """The system for the state ``(scale q, q')``."""
        W, Z, L, (Sd, Sv, Sa) = self.W, self.Z, self.L, self.S
        A = np.block([[np.zeros_like(W), np.eye(len(W))], [-W, -Z]])
        B = np.vstack([np.zeros_like(L), L])
        C = np.hstack([Sd - Sa @ W, Sv - Sa @ Z])
        return ContinuousSystem(*self.arrange(A, B, C), Sa @ L + self.direct)


def modal_motion(model: ModalModel, sensors: Sequence[Sensor], loads: Sequence[Load]) -> Motion:
    """The equations in the model's modal coordinates."""
    _refuse_oversize(model.mode_count, "modes", "Keep fewer modes.")
    return Motion(
        W=np.diag(model.angular_frequencies**2),
        Z=model.damping_matrix,
        L=model.load_shapes(loads).T,
        S=_by_derivative(model.sensor_shapes(sensors), sensors),
        direct=model.feedthrough(sensors, loads),
    )


def physical_motion(
    structure: Structure, sensors: Sequence[Sensor], loads: Sequence[Load]
) -> Motion:
    """The equations in the structure's own DOFs, with nothing truncated."""
    n = structure.dof_count
    remedy = "Reduce it with modal_model first."
    _refuse_oversize(n, "DOFs", remedy)
    M = structure.mass.toarray()
    f = np.reshape([structure.load_vector(load) for load in loads], (len(loads), n)).T
    rows = np.reshape([structure.sensor_row(sensor) for sensor in sensors], (len(sensors), n))
    try:
        np.linalg.cholesky(M)
    except np.linalg.LinAlgError:
        raise InputError(f"Some DOFs of the {structure.noun} have no mass. {remedy}") from None
    return Motion(
        W=np.linalg.solve(M, structure.stiffness.toarray()),
        Z=np.linalg.solve(M, structure.damping.toarray()),
        L=np.linalg.solve(M, f),
        S=_by_derivative(rows, sensors),
        direct=base_feedthrough(structure, sensors, loads),
    )


def _refuse_oversize(count: int, what: str, remedy: str) -> None:
    if count > MAX_COORDINATES:
        raise InputError(
            f"{count} {what} make {2 * count} states, past the limit of {2 * MAX_COORDINATES}. "
            + remedy
        )


def _by_derivative(rows: Array, sensors: Sequence[Sensor]) -> Array:
    S = np.zeros((3, *rows.shape))
    for i, sensor in enumerate(sensors):
        S[derivative_of(sensor.quantity), i] = rows[i]
    return S
