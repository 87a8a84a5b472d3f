"""The modal Kalman filter with unknown inputs, MKF-UI (Liu, Zhu and Lei)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from structkf._values import Array
from structkf.errors import InputError, suggest
from structkf.filters.estimate import Estimate
from structkf.filters.kernels.factors import unseen
from structkf.filters.kernels.joint import GainRule
from structkf.filters.linear.base import LinearFilter
from structkf.filters.linear.increments import increment_rule
from structkf.filters.preconditions import require_same_states
from structkf.filters.stream import State
from structkf.statespace.system import StateSpace

_PROJECTIONS = ("weighted", "unweighted")


@dataclass(frozen=True, eq=False, kw_only=True)
class ModalKalmanFilter(LinearFilter):
    """The GDF for one unknown force ``F`` on each mode, projected on to the loads ``f``.

    ``modal_system`` has the states and sensors of ``system``, and one input for each mode. It needs
    at least as many accelerometers as modes. With ``F = b f`` and ``V`` the covariance of ``F``,

        f = inv(b' inv(V) b) b' inv(V) F

    The paper's ``"unweighted"`` projection has ``V = I``, and lets the least certain mode spoil
    the force.
    """

    modal_system: StateSpace | None = None
    projection: Literal["weighted", "unweighted"] = "weighted"

    title: ClassVar[str] = "MKF-UI"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.projection not in _PROJECTIONS:
            raise InputError(
                f'There is no projection "{self.projection}". '
                + suggest(str(self.projection), _PROJECTIONS)
            )
        modal = self._modal
        require_same_states(self, modal, "modal_system")
        if not np.array_equal(modal.C, self.system.C):
            raise InputError("modal_system must have the same sensors as the system.")
        modes = modal.input_count
        if open_modes := len(unseen(modal.D, balance=True)):
            raise InputError(
                f"MKF-UI needs an independent accelerometer for each of the {modes} modes, but "
                f'these tell only {modes - open_modes} apart. Keep fewer modes, or use "gdf".'
            )
        if len(unseen(self._participation, balance=True)):
            raise InputError(
                f"{modes} modes cannot tell these {self.force_count} forces apart. Keep more modes "
                'or fewer forces, or use "auto".'
            )

    @property
    def _modal(self) -> StateSpace:
        if self.modal_system is None:
            raise InputError(
                "MKF-UI needs modal_system, with one input for each mode. build_filter makes it "
                'from a modal model. For a bare state space use "gdf".'
            )
        return self.modal_system

    @property
    def _input_count(self) -> int:
        return self._modal.input_count

    @cached_property
    def _participation(self) -> Array:
        """``b``, the modal forces under unit loads."""
        return np.linalg.lstsq(self._modal.B, self._unknown_system.B)[0].astype(float)

    def _gain_rule(self) -> GainRule:
        return increment_rule(self, self._modal, self.covariance("measurement_variance"), None)

    def _advance(self, state: State, readings: Array, known: Array) -> Estimate:
        n, columns, parts = self.system.state_count, self._columns, []
        rows = columns if self.keep_covariances else slice(n, columns.stop)
        for block in self._blocks(state, readings, rows):
            gains, modal = block.gains, self._report(block)
            V = gains.rows[:, n - rows.start :, n:]
            projector = gains.each(V, self._projector)
            variance = ((projector @ gains.each(V)) * projector).sum(axis=2)
            forces = np.matmul(projector, modal.forces[:, :, None])[:, :, 0]
            parts.append(
                replace(
                    modal,
                    forces=forces,
                    force_std=np.sqrt(np.maximum(variance, 0.0)),
                    states=self._restated(modal, forces),
                    covariances=None
                    if modal.covariances is None
                    else _projected(modal.covariances, projector),
                )
            )
        return self._joined(parts)

    def _finish(self, state: State) -> Estimate:
        last, n = super()._finish(state), self.system.state_count
        if (P := last.final_covariance) is None:
            return last
        return replace(
            last, final_covariance=_projected(P[None], self._projector(P[None, n:, n:]))[0]
        )

    def _projector(self, V: Array) -> Array:
        """The (forces, modes) projection for each of a stack of covariances."""
        b = np.broadcast_to(self._participation, (len(V), *self._participation.shape))
        weighted = (np.linalg.solve(V, b) if self.projection == "weighted" else b).mT
        return np.linalg.solve(weighted @ b, weighted)

    def _restated(self, modal: Estimate, forces: Array) -> Array | None:
        """The states of ``system``, which a first-order hold shifts by other inputs."""
        ours, theirs = self._unknown_system.shift, self._modal.shift
        if modal.states is None or ours is None or theirs is None:
            return modal.states
        return modal.states + modal.forces @ theirs.T - forces @ ours.T


def _projected(P: Array, projector: Array) -> Array:
    """Covariances of states and modal forces as those of states and loads."""
    n = P.shape[1] - projector.shape[2]
    half = np.concatenate([P[:, :n], projector @ P[:, n:]], axis=1)
    return np.concatenate([half[:, :, :n], half[:, :, n:] @ projector.mT], axis=2)
