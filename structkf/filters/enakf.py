"""The ensemble augmented Kalman filter (Nguyen et al.), on linear systems and on chains."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from structkf._values import Array, Mask, settle
from structkf.errors import InputError
from structkf.filters.akf import AugmentedKalmanFilter
from structkf.filters.base import Estimator
from structkf.filters.extended import ExtendedAugmentedKalmanFilter
from structkf.filters.factors import square_root
from structkf.filters.inputs import Variance
from structkf.filters.joint import held_force_matrices
from structkf.filters.nonlinear_base import ChainFilter, Sample, StepwiseFilter
from structkf.filters.nonlinear_prediction import INPUTS, predict, remember
from structkf.filters.nonlinear_update import correct, precision_root
from structkf.filters.stream import State
from structkf.filters.transition import Transition
from structkf.statespace.nonlinear import lines
from structkf.statespace.nonlinear_integration import PREDICTED, integrate
from structkf.statespace.nonlinear_sensing import read
from structkf.statespace.system import StateSpace


class Forecast(NamedTuple):
    """Each member's ``[x; u]`` and readings, were the force to change by ``increment``.

    A further change ``a`` adds ``G' a`` to the first and ``E a`` to the second.
    """

    members: Array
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
        members = np.zeros((self.members, self.system.state_count + self.force_count))
        members[:, : self.system.state_count] = self._initial_mean
        return {"members": members, "sample": np.array(0), "seed": np.array(self.seed)}

    def _covariance(self, state: State) -> Array:
        return np.cov(state["members"], rowvar=False)

    def _step(self, state: State, y: Array, known: Array) -> Sample:
        # A generator for each sample makes the draws the same however the record is chunked.
        rng = np.random.Generator(np.random.SFC64([int(state["seed"]), int(state["sample"])]))
        p, m, present = len(y), self.force_count, ~np.isnan(y)
        ahead = self._forecast(state, y, known, present, rng)
        Z, expected = ahead.members, ahead.readings.mean(axis=0)
        spread, mean = ahead.readings - expected, Z.mean(axis=0)
        Z -= mean
        S = spread.T @ spread / (len(Z) - 1) + self._R
        HP = spread.T @ Z / (len(Z) - 1)
        gain = correct(S, HP, ahead.E, ahead.G, self._prior, np.eye(p + m), present).changes
        case = np.concatenate([np.where(present, y - expected, 0), -self._prior @ ahead.increment])
        mean += case @ gain
        draws = np.empty((len(Z), p + m))
        np.subtract(self._noise(rng, "measurement_variance"), spread, out=draws[:, :p])
        draws[:, p:] = _centred(rng, len(Z), m)
        Z += draws @ gain
        variance = np.einsum("ij,ij->j", Z, Z) / (len(Z) - 1)
        Z += mean
        self._remember(state, mean, known, S)
        state["members"], state["sample"] = Z, state["sample"] + 1
        return Sample(mean, variance, y - expected + ahead.E @ ahead.increment)

    def _forecast(
        self, state: State, y: Array, known: Array, present: Mask, rng: np.random.Generator
    ) -> Forecast:
        F, H, hold = self._matrices
        Z, (n, m), shift = (
            state["members"],
            self._unknown_system.B.shape,
            self._unknown_system.shift,
        )
        G = np.eye(m, n + m, n)
        if state["sample"]:
            Z = F.apply(Z)
            if len(hold):
                Z[:, :n] += _centred(rng, len(Z), len(hold)) @ hold
        elif self.initial_state is not None and shift is not None:
            G[:, :n] = -shift.T
        self._disturb(state, Z, rng)
        return Forecast(Z, Z @ H.T, np.zeros(m), G, H @ G.T)

    def _remember(self, state: State, mean: Array, known: Array, scatter: Array) -> None:
        """Note what the next forecast needs."""

    def _disturb(self, state: State, members: Array, rng: np.random.Generator) -> None:
        name = "process_variance" if state["sample"] else "initial_variance"
        if self._roots[name].size:
            members[:, : self.system.state_count] += self._noise(rng, name)

    def _noise(self, rng: np.random.Generator, name: str) -> Array:
        root = self._roots[name]
        draws = _centred(rng, self.members, len(root))
        return draws * root if root.ndim == 1 else draws @ root

    @cached_property
    def _roots(self) -> dict[str, Array]:
        """Factors of the variances: just the standard deviations where those say it all."""
        roots = {}
        for name in ("measurement_variance", "process_variance", "initial_variance"):
            V = self.covariance(name)
            plain = V.any() and np.count_nonzero(V) == np.count_nonzero(V.diagonal())
            roots[name] = np.sqrt(V.diagonal()) if plain else square_root(V)
        return roots

    @cached_property
    def _R(self) -> Array:
        return self.covariance("measurement_variance")

    @cached_property
    def _prior(self) -> Array:
        return precision_root(self.covariance("force_variance"))

    @cached_property
    def _matrices(self) -> tuple[Transition, Array, Array]:
        """``F``, ``H``, and what the hold's errors do to the states."""
        system = self._unknown_system
        F, H = held_force_matrices(system.A, system.B, system.C, system.D)
        held = system.B + (0 if system.shift is None else system.shift - system.A @ system.shift)
        return Transition.of(F), H, self._hold_root @ held.T


@dataclass(frozen=True, eq=False, kw_only=True)
class ChainEnsembleFilter(EnsembleFilter, ChainFilter):  # type: ignore[misc]
    """The EnAKF on a non-linear chain. Every member follows the chain's own equations."""

    chunk_size: ClassVar[int] = 16
    exact: ClassVar[type[Estimator]] = ExtendedAugmentedKalmanFilter

    def _start(self) -> State:
        return {**super()._start(), **self._stepper.start()}

    def _forecast(
        self, state: State, y: Array, known: Array, present: Mask, rng: np.random.Generator
    ) -> Forecast:
        stepper, loads, Z, n = (
            self._stepper,
            state["loads"],
            state["members"],
            self.system.state_count,
        )
        centre = predict(
            stepper, loads, state["scatter"], Z.mean(axis=0), y, known, self._prior, present
        )
        inputs, change = np.tile(loads[INPUTS], (len(Z), 1)), np.empty(loads.shape[1])
        inputs[:, stepper.unknown] = Z[:, n:]
        change[stepper.unknown], change[stepper.known] = (
            centre.increment,
            known - loads[INPUTS, stepper.known],
        )
        x = Z[:, :n].copy()
        if state["sample"]:
            offsets = _centred(rng, len(Z), len(centre.offsets)) @ centre.offsets
            pieces = lines(inputs + offsets, stepper.ramps * change)
            x = integrate(stepper.row, x, pieces, stepper.step, PREDICTED)[0]
        self._disturb(state, x, rng)
        inputs += change
        readings = read(stepper.row, stepper.sensing, x, inputs)
        members = np.hstack([x, inputs[:, stepper.unknown]])
        return Forecast(members, readings, centre.increment, centre.G, centre.E)

    def _remember(self, state: State, mean: Array, known: Array, scatter: Array) -> None:
        remember(self._stepper, state["loads"], mean, known, not state["sample"])
        state["scatter"] = scatter


def _centred(rng: np.random.Generator, members: int, count: int) -> Array:
    """Unit noise that leaves the ensemble's mean where it was."""
    draws = rng.standard_normal((members, count))
    draws -= draws.mean(axis=0)
    return draws
