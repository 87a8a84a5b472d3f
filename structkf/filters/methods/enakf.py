"""The ensemble augmented Kalman filter (Nguyen et al.), on linear systems and on chains."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from structkf._values import Array, Mask, settle
from structkf.errors import InputError
from structkf.filters.argument_checks import Variance
from structkf.filters.base import Estimator
from structkf.filters.kernels.banded_product import without_faint_couplings
from structkf.filters.kernels.factors import square_root
from structkf.filters.kernels.joint import held_force_matrices
from structkf.filters.methods.akf import AugmentedKalmanFilter
from structkf.filters.methods.extended import ExtendedAugmentedKalmanFilter
from structkf.filters.nonlinear.base import ChainFilter, Sample, StepwiseFilter
from structkf.filters.nonlinear.ensemble import Draws, add_dense_product, product
from structkf.filters.nonlinear.prediction import CHANGE, INPUTS, predict, remember
from structkf.filters.nonlinear.update import correct, precision_root
from structkf.filters.stream import State
from structkf.statespace.nonlinear.integration import PREDICTED, integrate
from structkf.statespace.system import StateSpace


class Forecast(NamedTuple):
    """The mean of ``[x; u]`` and of the readings, each with a column of departures for each member.

    They hold if the force changes by ``increment``. A further change ``a`` adds ``G' a`` to the
    first and ``E a`` to the second.
    """

    mean: Array
    spread: Array
    expected: Array
    readings: Array
    increment: Array
    G: Array
    E: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class EnsembleFilter(StepwiseFilter):
    """The AKF with the covariance of ``[x; u]`` carried by so many ``members``.

    Each member goes through the model with its own process noise, and is updated by readings with
    its own draw of their noise. The gain takes that noise's covariance and ``force_variance`` as
    they are, not as sampled, which is more accurate and lets the latter be of any size. The same
    ``seed`` gives the same result.
    """

    force_variance: Variance | None = None
    members: int = 500
    seed: int = 0

    title: ClassVar[str] = "The EnAKF"
    chunk_size: ClassVar[int] = 64
    exact: ClassVar[type[Estimator]] = AugmentedKalmanFilter

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.system, StateSpace) and not isinstance(self, ChainFilter):
            raise InputError(f"{type(self).__name__} takes a StateSpace. Use make_filter.")
        for name, least in (("members", 2), ("seed", 0)):
            value = getattr(self, name)
            if not isinstance(value, int | np.integer) or isinstance(value, bool) or value < least:
                raise InputError(f"{name} must be a whole number from {least} up, not {value!r}.")
            settle(self, **{name: int(value)})

    def _variance_sizes(self) -> dict[str, int]:
        return {**super()._variance_sizes(), "force_variance": self.force_count}

    def _tune(self, measurements: Array, known: Array) -> Self:
        exact = self.exact(self.system, **{o: getattr(self, o) for o in self._shared_options})
        variances = exact.tuned(measurements, known if known.size else None).variances
        return replace(self, force_variance=variances["force_variance"])

    @property
    def _shared_options(self) -> list[str]:
        return [name for name in StepwiseFilter.options() if name in self.exact.options()]

    def _start(self) -> State:
        mean = np.concatenate([self._initial_mean, np.zeros(self.force_count)])
        counters = {"sample": np.array(0), "seed": np.array(self.seed)}
        return {"mean": mean, "spread": np.zeros((len(mean), self.members)), **counters}

    def _covariance(self, state: State) -> Array:
        Z = state["spread"]
        return Z @ Z.T / (Z.shape[1] - 1)

    def _step(self, state: State, y: Array, known: Array) -> Sample:
        draws = Draws(state)
        p, m, present = len(y), self.force_count, ~np.isnan(y)
        ahead = self._forecast(state, y, known, present, draws)
        Z, Y, innovation = ahead.spread, ahead.readings, y - ahead.expected
        S, HP = Y @ Y.T / draws.freedom + self._R, Y @ Z.T / draws.freedom
        gain = correct(S, HP, ahead.E, ahead.G, self._prior, np.eye(p + m), present).changes
        case = np.concatenate([np.where(present, innovation, 0), -self._prior @ ahead.increment])
        cases = draws.unit(p + m)
        cases[:p] = product(self._roots["measurement_variance"], cases[:p])
        cases[:p] -= Y
        Z = add_dense_product(Z, gain.T, cases)
        state["mean"], state["spread"] = ahead.mean + case @ gain, Z
        self._remember(state, known, S)
        state["sample"] = state["sample"] + 1
        variance = np.einsum("ij,ij->i", Z, Z) / draws.freedom
        return Sample(state["mean"], variance, innovation + ahead.E @ ahead.increment)

    def _forecast(
        self, state: State, y: Array, known: Array, present: Mask, draws: Draws
    ) -> Forecast:
        (F, H, hold), system = self._matrices, self._unknown_system
        mean, Z, (n, m) = state["mean"], state["spread"], system.B.shape
        G = np.eye(m, n + m, n)
        if state["sample"]:
            mean, Z = F @ mean, product(F, Z)
            draws.add(Z, hold)
        elif self.initial_state is not None and system.shift is not None:
            G[:, :n] = -system.shift.T
        draws.add(Z, self._roots["process_variance" if state["sample"] else "initial_variance"])
        return Forecast(mean, Z, H @ mean, product(H, Z), np.zeros(m), G, H @ G.T)

    def _remember(self, state: State, known: Array, scatter: Array) -> None:
        """Note what the next forecast needs."""

    @cached_property
    def _roots(self) -> dict[str, Array]:
        names = "measurement_variance", "process_variance", "initial_variance"
        return {name: square_root(self.covariance(name)).T.copy() for name in names}

    @cached_property
    def _R(self) -> Array:
        return self.covariance("measurement_variance")

    @cached_property
    def _prior(self) -> Array:
        return precision_root(self.covariance("force_variance"))

    @cached_property
    def _matrices(self) -> tuple[Array, Array, Array]:
        """``F``, ``H``, and what the hold's errors do to the states."""
        system = self._unknown_system
        F, H = held_force_matrices(system.A, system.B, system.C, system.D)
        held = system.B + (0 if system.shift is None else system.shift - system.A @ system.shift)
        return without_faint_couplings(F), H.copy(), held @ self._hold_root.T


@dataclass(frozen=True, eq=False, kw_only=True)
class ChainEnsembleFilter(EnsembleFilter, ChainFilter):  # type: ignore[misc]
    """The EnAKF on a non-linear chain. Every member follows the chain's own equations."""

    chunk_size: ClassVar[int] = 16
    exact: ClassVar[type[Estimator]] = ExtendedAugmentedKalmanFilter

    def _start(self) -> State:
        return {**super()._start(), **self._start_on_chain()}

    def _forecast(
        self, state: State, y: Array, known: Array, present: Mask, draws: Draws
    ) -> Forecast:
        stepper, loads, mean = self._stepper, state["loads"], state["mean"]
        centre = predict(stepper, loads, state["scatter"], mean, y, known, self._prior, present)
        change = np.empty(loads.shape[1])
        change[stepper.unknown] = centre.increment
        change[stepper.known] = known - loads[INPUTS, stepper.known]
        members, n = state["spread"] + mean[:, None], self.system.state_count
        inputs = np.tile(loads[INPUTS], (members.shape[1], 1))
        inputs[:, stepper.unknown] = members[n:].T
        if state["sample"]:
            offsets = draws.unit(len(centre.offsets)).T @ centre.offsets
            pieces = stepper.pieces(inputs + offsets, change, loads[CHANGE])
            moved = integrate(stepper.row, members[:n].T, pieces, stepper.step, PREDICTED)[0]
            members[:n] = moved.T
        draws.add(
            members, self._roots["process_variance" if state["sample"] else "initial_variance"]
        )
        members[n:] += centre.increment[:, None]
        readings = stepper.sensing.read(members[:n].T, inputs + change)
        mean, expected = members.mean(axis=1), readings.mean(axis=0)
        Z, Y = members - mean[:, None], (readings - expected).T.copy()
        # A linear update of so curved a model is too sure of itself without this further noise.
        missed = np.zeros((len(y), len(y)))
        tangent = stepper.sensing.tangent(mean[:n])
        stepper.sensing.add_linearisation_error(tangent, Z @ Z.T / draws.freedom, missed)
        if np.isfinite(missed).all():
            draws.add(Y, square_root(missed).T.copy())
        return Forecast(mean, Z, expected, Y, centre.increment, centre.G, centre.E)

    def _remember(self, state: State, known: Array, scatter: Array) -> None:
        remember(self._stepper, state["loads"], state["mean"], known, not state["sample"])
        state["scatter"] = scatter
