"""What the filters need of a system, refused in the user's terms."""

import numpy as np

from structkf._values import Array
from structkf.errors import InputError
from structkf.filters.base import Estimator
from structkf.filters.kernels.factors import unseen
from structkf.statespace.system import StateSpace


def require_rank(estimator: Estimator, E: Array, need: str, instead: str) -> None:
    """Refuse unless the readings ``E`` (sensors, forces) tell every force from the others."""
    p, m = E.shape
    if p < m:
        raise InputError(
            f"{estimator.title} needs at least as many sensors as forces, but there are {p} for "
            f'{m}. Add sensors, or use "auto", "cbf" or "akf".'
        )
    if len(null := unseen(E, balance=True)):
        loads, j = estimator._unknown_system.loads, int(np.abs(null).sum(axis=0).argmax())
        name = loads[j].title if loads else f"Input {j}"
        fault = "cannot be told from the others" if E[:, j].any() else "does not show"
        raise InputError(f"{estimator.title} needs {need}. {name} {fault}. Use {instead}.")


def require_feedthrough(estimator: Estimator) -> None:
    """Refuse unless ``D`` has full column rank."""
    D = estimator._unknown_system.D
    need = "each force to show at once in the readings, as it does in an accelerometer beside it"
    require_rank(estimator, D, need, '"akf"' if D.any() else '"mvu" or "akf"')


def require_same_states(estimator: Estimator, other: StateSpace, name: str) -> None:
    """Refuse a second system, the option ``name``, that is not on the same states."""
    if not (isinstance(other, StateSpace) and np.array_equal(other.A, estimator.system.A)):
        raise InputError(
            f"{name} must be a StateSpace of the same model, sample rate and discretization "
            "as the system. build_filter makes it from a model."
        )
