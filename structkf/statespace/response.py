"""The forward response of a state space."""

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from structkf._values import Array, IndexArray, frozen
from structkf.errors import InputError
from structkf.statespace.system import StateSpace

_CHUNK = 4096


def state_history(system: StateSpace, inputs: Array, state: Array) -> tuple[Array, Array]:
    """The (samples, states) history from ``state`` on, and the state that follows it."""
    history = np.ascontiguousarray(inputs @ system.B.T)
    state = np.array(state, dtype=float)
    _advance(system.A, system.blocks, history, state)
    return history, state


def response(
    system: StateSpace, inputs: ArrayLike, initial_state: ArrayLike | None = None
) -> Array:
    """Run a discrete system forward.

    Args:
        system: The system.
        inputs: (samples, inputs).
        initial_state: The physical state at the first sample, (states,). By default at rest.

    Returns:
        The outputs, (samples, outputs).

    Raises:
        InputError: If a shape does not suit the system.

    Examples:
        >>> print(skf.response(skf.StateSpace([[0.5]], [[1]], [[1]], [[0]]), [1, 0, 0]).T)
        [[0.  1.  0.5]]
    """
    u = frozen(inputs, "The inputs")
    u = u[:, None] if u.ndim == 1 else u
    if u.ndim != 2 or u.shape[1] != system.input_count or not len(u):
        raise InputError(f"The inputs must be (samples, {system.input_count}), not {u.shape}.")
    x = np.zeros(system.state_count)
    if initial_state is not None:
        x = frozen(initial_state, "The initial state", 1)
        if len(x) != system.state_count:
            raise InputError(f"The initial state needs {system.state_count} values, not {len(x)}.")
    if system.shift is not None:
        x = x - system.shift @ u[0]
    y = u @ system.D.T
    for k in range(0, len(u), _CHUNK):
        history, x = state_history(system, u[k : k + _CHUNK], x)
        y[k : k + _CHUNK] += history @ system.C.T
    return y


@njit(cache=True)
def _advance(A: Array, blocks: IndexArray, history: Array, x: Array) -> None:
    """Turn ``history`` from ``B u[k]`` into ``x[k]`` in place, and leave the next in ``x``."""
    following = np.empty_like(x)
    for k in range(len(history)):
        for b in range(len(blocks) - 1):
            for i in range(blocks[b], blocks[b + 1]):
                total = history[k, i]
                for j in range(blocks[b], blocks[b + 1]):
                    total += A[i, j] * x[j]
                following[i] = total
        for i in range(len(x)):
            history[k, i] = x[i]
            x[i] = following[i]
