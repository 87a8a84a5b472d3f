"""Feeding an estimator chunk by chunk, with a state that can be saved."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cache
from typing import Any, ClassVar, Protocol, TypeAlias
from zlib import crc32

import numpy as np
from numpy.typing import ArrayLike

from structkf._values import Array
from structkf.diagnostics import Diagnostic
from structkf.errors import EstimationError, InputError
from structkf.filters.argument_checks import as_known_inputs, as_rows
from structkf.filters.estimate import Estimate
from structkf.statespace.system import StateSpace

State: TypeAlias = dict[str, np.ndarray]
STATE_VERSION = 2

# How many times the largest reading a prediction may be off before it is doubted, and given up.
_DOUBTFUL, _DIVERGED = 30.0, 1e6


@dataclass(frozen=True)
class Superposition:
    """Takes the response to known loads out of the readings, and adds it to the states."""

    system: StateSpace
    starts_loaded: bool
    keep_states: bool

    def start(self) -> State:
        """The state before the first sample. An empty ``known_state`` waits for that sample."""
        n = self.system.state_count
        return {"known_state": np.empty(0), "known_history": np.empty((0, n))}

    def remove(self, state: State, readings: Array, known: Array) -> Array:
        """The readings less the response to ``known``."""
        from structkf.statespace.response import state_history

        system, x = self.system, state["known_state"]
        if not len(known):
            return readings
        if not x.size:
            x = np.zeros(system.state_count)
            if self.starts_loaded and system.shift is not None:
                x -= system.shift @ known[0]
        history, state["known_state"] = state_history(system, known, x)
        if self.keep_states:
            state["known_history"] = np.concatenate([state["known_history"], history])
        return readings - history @ system.C.T - known @ system.D.T

    def restore(self, state: State, part: Estimate) -> Estimate:
        """The estimate of the oldest samples, with the known loads' share of the states."""
        if part.states is None:
            return part
        history, state["known_history"] = np.split(state["known_history"], [len(part)])
        return replace(part, states=part.states + history)


class Recursion(Protocol):
    """What a stream needs of an estimator. ``Estimator`` supplies and explains each."""

    title: ClassVar[str]

    @property
    def system(self) -> StateSpace: ...
    @property
    def variances(self) -> dict[str, Any]: ...
    def covariance(self, name: str) -> Array: ...
    def _superposition(self) -> Superposition | None: ...
    def _advance(self, state: State, readings: Array, known: Array) -> Estimate: ...
    def _finish(self, state: State) -> Estimate: ...
    def _divergence_cause(self, state: State) -> str: ...


class Stream:
    """An estimator at work. What ``push`` and ``finish`` return adds up to what ``run`` does."""

    def __init__(
        self, estimator: Recursion, start: State, saved: Mapping[str, ArrayLike] | None
    ) -> None:
        self.estimator = estimator
        self._known = estimator._superposition()
        self._weights = np.diag(estimator.covariance("measurement_variance")) ** -0.5
        self._state: State | None = {
            **start,
            **(self._known.start() if self._known else {}),
            "version": np.array(STATE_VERSION),
            "pushed": np.array(0),
            "returned": np.array(0),
            "largest": np.array(1.0),
            "signature": np.array(_signature(estimator)),
        }
        if saved is not None:
            self._state = _resumed(self._state, saved)

    @property
    def state(self) -> State:
        """A copy of all that the stream remembers: plain arrays, as for ``numpy.savez``."""
        return {name: np.array(value) for name, value in self._open().items()}

    def push(self, measurements: ArrayLike, known_inputs: ArrayLike | None = None) -> Estimate:
        """Filter what has arrived.

        Args:
            measurements: One sample or a chunk in SI, (samples, sensors). NaN marks a missing
                reading.
            known_inputs: The loads marked ``known``, (samples, known loads).

        Returns:
            The samples that are now complete.

        Raises:
            EstimationError: If the filter diverges.
        """
        state, system = self._open(), self.estimator.system
        y = as_rows(measurements, system.output_count, "The measurements")
        known = as_known_inputs(known_inputs, len(y), len(system.known_inputs))
        if (largest := self._largest(y)) == np.inf:
            row, column = np.argwhere(np.isinf(y))[0]
            raise InputError(
                f"Reading {state['pushed'] + row} of channel {column} is infinite. Mark a missing "
                "reading with NaN."
            )
        # An error or an interruption part of the way leaves a state that must not be used again.
        self._state = None
        if self._known:
            y = self._known.remove(state, y, known)
            largest = max(largest, self._largest(y))
        state["largest"] = np.maximum(state["largest"], largest)
        with np.errstate(all="ignore"), one_thread(len(y), system.state_count):
            part = self._checked(state, self.estimator._advance(state, y, known))
        state["pushed"] = state["pushed"] + len(y)
        self._state = state
        return part

    def finish(self) -> Estimate:
        """Return the samples that were held back, and close the stream."""
        state, self._state = self._open(), None
        with np.errstate(all="ignore"):
            return self._checked(state, self.estimator._finish(state))

    def _open(self) -> State:
        if self._state is None:
            raise InputError("This stream has finished or failed. Start another with stream().")
        return self._state

    def _largest(self, rows: Array) -> float:
        """The largest magnitude, in units of each sensor's noise."""
        return float(np.fmax.reduce(np.abs(rows * self._weights), axis=None, initial=0.0))

    def _checked(self, state: State, part: Estimate) -> Estimate:
        estimator, found = self.estimator, part.diagnostics
        if not state["returned"] and len(part):
            # A wrong initial state is no divergence, however far off its first prediction is.
            state["largest"] = np.maximum(state["largest"], self._largest(part.innovations[:1]))
        misfit = self._largest(part.innovations) / state["largest"]
        if misfit > _DIVERGED or not np.isfinite(part.forces.sum() + part.force_std.sum()):
            wild = np.abs(part.innovations * self._weights) > _DIVERGED * state["largest"]
            bad = wild.any(axis=1) | ~np.isfinite(part.forces + part.force_std).all(axis=1)
            sample = int(state["returned"] + bad.argmax())
            raise EstimationError(
                f"{estimator.title} diverged at sample {sample}, "
                f"{sample * estimator.system.step:.4g} s into the record. "
                + estimator._divergence_cause(state)
            )
        if misfit > _DOUBTFUL:
            found = (
                *found,
                Diagnostic.of(
                    "filter-unstable",
                    f"{estimator.title} predicts readings far larger than any that were measured, "
                    "so its forces cannot be trusted. Move the sensors nearer the forces, or use "
                    '"auto".',
                ),
            )
        state["returned"] = state["returned"] + len(part)
        part = replace(part, variances=estimator.variances, diagnostics=found)
        return self._known.restore(state, part) if self._known else part


def one_thread(samples: int, states: int) -> AbstractContextManager[object]:
    """Threads only slow products of small matrices, but stopping them is dear for a few samples."""
    if samples < 64 or states > 400:
        return nullcontext()
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS serves the kernels, and must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _signature(value: Any) -> list[float]:
    """A number for each field, by which a saved state is known to belong to an estimator."""
    if is_dataclass(value):
        parts = [getattr(value, field.name) for field in fields(value)]
        return [x for part in (type(value).__name__, *parts) for x in _signature(part)]
    if isinstance(value, str):
        return [crc32(value.encode())]
    return [float(np.abs(value).sum())] if isinstance(value, int | float | np.ndarray) else []


def _resumed(fresh: State, saved: Mapping[str, ArrayLike]) -> State:
    state = {name: np.array(saved[name], order="C") for name in saved}
    if (version := state.get("version", 1)) > STATE_VERSION:
        raise InputError(
            f"The saved state has version {version}, and this structkf reads up to version "
            f"{STATE_VERSION}. Upgrade structkf."
        )
    if version == 1:
        state |= _added_in_version_2(fresh)
    if (
        set(state) != set(fresh)
        or state["signature"].shape != fresh["signature"].shape
        or not np.allclose(state["signature"], fresh["signature"], rtol=1e-9, atol=0)
        or state.get("lag") != fresh.get("lag")
    ):
        raise InputError(
            "The saved state comes from another estimator. Resume with the same method, system, "
            "variances and lag."
        )
    return state


def _added_in_version_2(fresh: State) -> State:
    """Version 1 kept no factor of a lagged stream's covariance, and goes on without one."""
    added = {name: fresh[name] for name in fresh if name == "version" or name.startswith("root_")}
    return added | ({"root_active": np.array(False)} if "root_active" in added else {})
