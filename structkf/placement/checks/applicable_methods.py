"""The conditions that the papers set, and the estimators that a layout supports."""

import numpy as np
from scipy import linalg

from structkf._values import Array
from structkf.filters.registry import METHODS
from structkf.placement.checks.balancing import Matrices
from structkf.placement.checks.feasibility import Feasibility
from structkf.placement.checks.zeros import rank_of

_DIRECT = "D has full column rank"
_STABLE = "no zero outside the unit circle"
_MVU = ("MVU: D = 0", "MVU: C B has full column rank")
_MODAL = "MKF-UI: an independent accelerometer for each mode"
_MODAL_STATIC = "MKF-UI: an independent displacement or strain sensor for each mode, against drift"

_FROM_FEEDTHROUGH = ("dkf", "cdkf", "sedehi", "sabf", "cbf")
_UNBIASED = ("gdf", "rtsf", "kf-ui", "g-rtsf", "g-kf-ui")


def unseen_steady_loads(system: Matrices) -> int:
    """The drift test: how many independent steady loads leave the outputs at zero.

    It is the rank that Rosenbrock's matrix lacks at ``z = 1``, less that which the states alone
    lack. A free body may rest anywhere unseen, and that does the force no harm.
    """
    A, B, C, D = system
    pencil = np.block([[A - np.eye(len(A)), B], [C, D]])
    return B.shape[1] - rank_of(pencil) + rank_of(pencil[:, : len(A)])


def conditions(check: Feasibility, system: Matrices, rows: Array | None) -> dict[str, bool]:
    """Niu and Fritzen's Table 1, and the conditions of MVU and MKF-UI, for a balanced system.

    ``rows`` holds the sensors' mode shapes by derivative, (3, sensors, modes), where there are any.
    """
    A, B, C, D = system
    p, m = D.shape
    found = {
        _DIRECT: check.directly_invertible,
        _STABLE: check.stability != "unstable",
        "full column rank at z = 1 (no drift)": not check.drifts,
        "Niu (a): sensors >= modes + loads": p >= len(check.frequencies) + m,
        "Niu (b): observable": check.observable,
        "Niu (c): D - C inv(A) B has full column rank": (
            rank_of(np.block([[A, B], [C, D]])) - rank_of(A) == m
        ),
        "Niu (d): D has full column rank": check.directly_invertible,
        _MVU[0]: rank_of(D) == 0,
        _MVU[1]: rank_of(C @ B) == m,
    }
    if rows is not None:
        found[_MODAL], found[_MODAL_STATIC] = _spans(rows[2]), _spans(rows[0])
    return found


def _spans(rows: Array) -> bool:
    """Whether the rows tell all modes apart."""
    rows = rows[rows.any(axis=1)]
    if len(rows) < rows.shape[1]:
        return False
    values = linalg.svdvals(rows / np.linalg.norm(rows, axis=1, keepdims=True))
    return bool(values[-1] > 1e-8 * values[0])


def estimators(
    check: Feasibility, met: dict[str, bool], rank: int
) -> tuple[tuple[str, ...], dict[str, str]]:
    """The methods whose conditions hold, and why the others fail. ``rank`` is the system's."""
    reasons = {name: _obstacle(name, check, met) for name in ("auto", "frf-inversion", *METHODS)}
    if rank > 1:  # it picks the few candidates that act
        reasons["auto"] = None
    supported = tuple(name for name, reason in reasons.items() if reason is None)
    return supported, {name: reason for name, reason in reasons.items() if reason is not None}


def _obstacle(name: str, check: Feasibility, met: dict[str, bool]) -> str | None:
    if not check.invertible:
        return "The sensors cannot tell the loads apart."
    if name == "mkf-ui":
        if _MODAL not in met:
            return "It needs a modal model."
        needs = f"It needs {len(check.frequencies)} independent accelerometers, one for each mode."
        return None if met[_MODAL] else needs
    if name in (*_FROM_FEEDTHROUGH, *_UNBIASED) and not met[_DIRECT]:
        return "It needs every load to show in the same sample, as it does on an accelerometer."
    if name == "mvu" and not (met[_DIRECT] or all(met[part] for part in _MVU)):
        return "It needs all loads to show in the same sample, or all just one sample later."
    if name in (*_UNBIASED, "mvu") and not met[_STABLE]:
        return "It inverts the system, and diverges with a zero outside the unit circle."
    return None
