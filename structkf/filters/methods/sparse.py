"""The filters for a few active forces among many candidates: SaBF and CBF."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from structkf._values import Array, positive, settle
from structkf.errors import InputError, suggest
from structkf.filters.base import Estimator
from structkf.filters.estimate import Estimate
from structkf.filters.kernels.sparse_prior import SparsePrior
from structkf.filters.kernels.sparse_recursion import SparseModel, sparse_recursion
from structkf.filters.kernels.transition import Transition
from structkf.filters.misfit import misfit_diagnostics, start_tally, tally
from structkf.filters.stream import State
from structkf.filters.tuning.variances import alike
from structkf.statespace.system import StateSpace

_WEIGHTINGS = ("innovation", "noise")


@dataclass(frozen=True, eq=False, kw_only=True)
class SparseFilter(Estimator):
    """A sequential filter that expects most forces to be zero, and therefore does not drift.

    ``threshold`` is the size below which a force counts as idle, as a share of the force that
    equals the sensors' noise. Far below the default, the filter sleeps through a hit.
    ``exponent`` fixes the prior's shape, from 0.01 (sparse) to 2 (Gaussian); by default it is
    learned at each sample. The force is fitted to readings weighted by the covariance of their
    ``"innovation"``, or as published by that of their ``"noise"``, which is less stable.
    """

    threshold: float = 0.3
    exponent: float | None = None
    weighting: Literal["innovation", "noise"] = "innovation"

    shared_scale: ClassVar[bool]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.system, StateSpace):
            raise InputError(f'{self.title} takes a linear StateSpace. Use "akf" or "gdf".')
        settle(self, threshold=positive(self.threshold, "threshold"))
        if self.exponent is not None:
            settle(self, exponent=positive(self.exponent, "exponent"))
            if not 0.01 <= self.exponent <= 2:
                raise InputError(f"exponent must be from 0.01 to 2, not {self.exponent:g}.")
        if self.weighting not in _WEIGHTINGS:
            raise InputError(
                f'There is no weighting "{self.weighting}". '
                + suggest(str(self.weighting), _WEIGHTINGS)
            )
        system = self._unknown_system
        if not (felt := system.D.any(axis=0)).all():
            j = int(felt.argmin())
            name = system.loads[j].title if system.loads else f"Input {j}"
            raise InputError(
                f"{self.title} needs each force to show at once in the readings, as it does in an "
                f'accelerometer beside it. {name} does not show. Use "akf" or "auto".'
            )

    @cached_property
    def _units(self) -> Array:
        """The force that equals the noise: one value for all the loads of each kind."""
        system, R = self._unknown_system, self.covariance("measurement_variance")
        precision = (system.D * np.linalg.solve(R, system.D)).sum(axis=0)
        scale = np.broadcast_to(alike(precision, system, np.mean), self.force_count) ** -0.5
        return np.concatenate([np.ones(system.state_count), scale])

    @cached_property
    def _model(self) -> SparseModel:
        system, scale = self._unknown_system, self._units[self.system.state_count :]
        Bt, D = (system.B * scale).T.copy(), np.ascontiguousarray(system.D * scale)
        Q, R = self.covariance("process_variance"), self.covariance("measurement_variance")
        A, published = Transition.of(system.A), self.weighting == "noise"
        return SparseModel(A, Bt, system.C.copy(), D, Bt[:0], Q if Q.any() else Q[:0], R, published)

    @cached_property
    def _prior(self) -> SparsePrior:
        exponents = (
            np.geomspace(0.01, 2, 40) if self.exponent is None else np.array([self.exponent])
        )
        return SparsePrior.of(self.force_count, exponents, self.threshold, self.shared_scale)

    def _start(self) -> State:
        return {
            "mean": np.concatenate([self._initial_mean, np.zeros(self.force_count)]),
            "P": self.covariance("initial_variance"),
            "exponent": np.array([self.exponent or 1.0]),
            **start_tally(self.system.output_count),
            "last": np.empty((0, len(self._units), len(self._units))),
        }

    def _advance(self, state: State, readings: Array, known: Array) -> Estimate:
        model, shift = self._model, self._unknown_system.shift
        if len(state["last"]) or not len(readings) or self.initial_state is None or shift is None:
            return self._filtered(state, model, readings)
        # The given state is the physical one, so the system's own depends on the first force.
        entry = -(shift * self._units[len(shift) :]).T.copy()
        opening = model._replace(entry=entry, D=model.D + model.C @ entry.T)
        parts = (
            self._filtered(state, opening, readings[:1]),
            self._filtered(state, model, readings[1:]),
        )
        return Estimate.join(parts)

    def _finish(self, state: State) -> Estimate:
        final = state["last"][0] if len(state["last"]) else None
        remedy = 'Check the model and that the forces include the true one, or use "auto".'
        found = misfit_diagnostics(state, self._model.R.diagonal(), self.title, remedy)
        return replace(super()._finish(state), final_covariance=final, diagnostics=found)

    def _filtered(self, state: State, model: SparseModel, readings: Array) -> Estimate:
        n, units = self.system.state_count, self._units
        first = 0 if self.keep_states else n
        kept = len(readings) if self.keep_covariances else min(len(readings), 1)
        covariances = np.empty((kept, len(units), len(units)))
        y, carried = np.array(readings, order="C"), (state[k] for k in ("mean", "P", "exponent"))
        means, variances, innovations, state["P"] = sparse_recursion(
            model, self._prior, y, *carried, first, covariances
        )
        tally(state, y, innovations - means[:, n - first :] @ model.D.T)
        means, std = means * units[first:], np.sqrt(np.maximum(variances, 0.0)) * units[first:]
        covariances *= np.outer(units, units)
        if kept:
            state["last"] = covariances[-1:].copy()
        return Estimate(
            forces=means[:, n - first :],
            force_std=std[:, n - first :],
            innovations=innovations,
            states=means[:, :n] if self.keep_states else None,
            state_std=std[:, :n] if self.keep_states else None,
            covariances=covariances if self.keep_covariances else None,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class SparseAdaptiveBayesianFilter(SparseFilter):
    """SaBF: all forces share one scale in the prior."""

    title: ClassVar[str] = "The SaBF"
    shared_scale: ClassVar[bool] = True


@dataclass(frozen=True, eq=False, kw_only=True)
class ComponentBayesianFilter(SparseFilter):
    """CBF: each force has its own scale in the prior."""

    title: ClassVar[str] = "The CBF"
    shared_scale: ClassVar[bool] = False
