"""State spaces from scipy.signal and python-control."""

from typing import Any

import numpy as np

from structkf._values import positive
from structkf.errors import InputError, suggest
from structkf.statespace.holds import HOLDS
from structkf.statespace.system import ContinuousSystem, StateSpace


def as_state_space(
    system: Any, sample_rate: float | None = None, discretization: str = "foh"
) -> StateSpace:
    """A scipy.signal or python-control system as a ``StateSpace``.

    Args:
        system: The other library's state space.
        sample_rate: In Hz. A system with no time step needs it.
        discretization: For a continuous system: ``"foh"``, ``"zoh"`` or ``"euler"``.

    Returns:
        The discrete system.

    Raises:
        InputError: If it is no such system, or has no time step and is given none.

    Examples:
        >>> from scipy import signal
        >>> skf.as_state_space(signal.StateSpace(-1, 1, 1, 0), sample_rate=100).step
        0.01
    """
    system = system.to_ss() if hasattr(system, "to_ss") else system
    if not all(hasattr(system, name) for name in ("A", "B", "C", "D", "dt")):
        raise InputError(f"A {type(system).__name__} is no scipy.signal or python-control system.")
    A, B, C, D, dt = system.A, system.B, system.C, system.D, system.dt
    timed = bool(dt) and dt is not True  # both libraries write True for an unstated step
    if sample_rate is None:
        if not timed:
            raise InputError("The system has no time step. Give its sample_rate.")
        return StateSpace(A, B, C, D, dt)
    step = 1 / positive(sample_rate, "The sample rate")
    if timed and not np.isclose(dt, step, atol=0):
        raise InputError(f"The system is discrete at {1 / dt:g} Hz, not at {sample_rate:g} Hz.")
    if dt:
        return StateSpace(A, B, C, D, step)
    if discretization not in HOLDS:
        raise InputError(
            f'A first-order system cannot take "{discretization}". {suggest(discretization, HOLDS)}'
        )
    return HOLDS[discretization](ContinuousSystem(A, B, C, D), step)
