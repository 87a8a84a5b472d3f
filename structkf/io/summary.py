"""A result's headline figures as strict JSON."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from structkf._atomic import FilePath, atomic_file
from structkf._json import plain
from structkf._version import __version__
from structkf.diagnostics import as_keys

if TYPE_CHECKING:
    from structkf.estimation.result import ForceHistory, History, Result


def summarise(result: "Result") -> dict[str, Any]:
    """The method, the warnings, what was learned, and each force's peak, strongest first."""
    virtual = [
        {"name": v.sensor.name, "at": v.sensor.at, "quantity": v.sensor.quantity}
        | _peak(v, v.sensor.si_unit)
        for v in result.virtual
    ]
    return plain(
        {
            "method": result.method,
            **as_keys(result.diagnostics),
            "forces": [_force(force) for force in result.forces],
            "virtual": virtual,
            "sensors": result.fits,
            "learned": [plain(fact) | {"text": str(fact)} for fact in result.learned],
            "samples": len(result.time),
            "choices": result.choices,
            "settings": result.settings,
            "structkf_version": __version__,
        }
    )


def write_summary(result: "Result", path: FilePath) -> None:
    """Write ``summarise(result)`` as JSON."""
    with atomic_file(path) as temporary:
        temporary.write_text(json.dumps(summarise(result), indent=2, allow_nan=False) + "\n")


def _force(force: "ForceHistory") -> dict[str, Any]:
    entry = {"name": force.name, "at": force.at} | _peak(force, force.load.si_unit)
    entry["impulse"] = force.impulse
    entry["budget"] = force.budget
    if force.load.direction is not None:
        entry["direction"] = force.load.direction
    if force.location is not None:
        entry["at_std"] = np.sqrt(np.diag(force.location.covariance))
        entry["alternatives"] = force.location.alternatives
    return entry


def _peak(history: "History", unit: str) -> dict[str, Any]:
    return {
        "peak": history.peak,
        "peak_time": history.peak_time,
        "peak_std": history.peak_std,
        "unit": unit,
    }
