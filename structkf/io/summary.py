"""A result's headline figures as strict JSON."""

import json
import re
from typing import TYPE_CHECKING, Any

import numpy as np

from structkf._atomic import FilePath, atomic_file
from structkf._json import plain
from structkf._version import __version__
from structkf.diagnostics import as_keys

if TYPE_CHECKING:
    from structkf.estimation.result import ForceHistory, History, Result
    from structkf.estimation.summaries.fatigue import Rainflow


def summarise(result: "Result") -> dict[str, Any]:
    """The method, the warnings, what was learned, and each force's size, strongest first."""
    fatigue = result.fatigue
    virtual = [
        {"name": v.sensor.name, "at": v.sensor.at, "quantity": v.sensor.quantity}
        | _size(v, v.sensor.si_unit)
        | ({"rainflow": _rainflow(fatigue[v.name])} if v.name in fatigue else {})
        for v in result.virtual
    ]
    return plain(
        {
            "method": result.method,
            **as_keys(result.diagnostics),
            "forces": [_force(force, result) for force in result.forces],
            **({"total": _size(result.total, "N")} if result.total else {}),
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
        temporary.write_text(summary_text(summarise(result)))


def summary_text(summary: dict[str, Any]) -> str:
    """Indented JSON, with each list of numbers on one line."""
    text = json.dumps(plain(summary), indent=2, allow_nan=False)
    return re.sub(r"\[\n([-+.,\deEnul\s]+)\]", lambda m: f"[{' '.join(m[1].split())}]", text) + "\n"


def _force(force: "ForceHistory", result: "Result") -> dict[str, Any]:
    entry = {"name": force.name, "at": force.at} | _size(force, force.load.si_unit)
    entry["impulse"] = force.impulse
    entry["budget"] = force.budget
    entry |= {"width": force.width, "direction": result.direction_of(force)}
    if force.footprint is not None:
        entry |= {"width_std": force.width_std, "resolution": force.footprint.resolution}
    if force.cone is not None:
        entry["cone"] = force.cone
    if force.location is not None:
        entry["at_std"] = np.sqrt(np.diag(force.location.covariance))
        entry["alternatives"] = force.location.alternatives
    if force.axle is not None:
        on = force.time[np.isfinite(force.axle.path)]
        entry |= {key: value for key, value in vars(force.axle).items() if key != "path"}
        ends = force.axle.path[np.isfinite(force.axle.path)][[0, -1]]
        entry |= {"at": None, "crossing_times": on[[0, -1]], "crossing_places": ends}
    if entry["lasting"]:
        spectrum = force.spectrum()
        entry["spectrum"] = {
            "peak_frequency": spectrum.peak_frequency,
            "frequency_range": spectrum.frequency_range,
            **vars(spectrum),
        }
    return entry


def _size(history: "History", unit: str) -> dict[str, Any]:
    """Both the peak and the rms. The one that describes the history comes first."""
    peak = {"peak": history.peak, "peak_time": history.peak_time, "peak_std": history.peak_std}
    rms, lasting = {"rms": history.rms, "rms_std": history.rms_std}, history.lasting
    return {"lasting": lasting, **(rms | peak if lasting else peak | rms), "unit": unit}


def _rainflow(count: "Rainflow") -> dict[str, Any]:
    counts, edges = count.histogram()
    return {
        "equivalent_range": count.equivalent_range,
        "equivalent_range_std": count.equivalent_range_std,
        "equivalent_cycles": count.equivalent_cycles,
        "slope": count.slope,
        "largest_range": count.largest_range,
        "range_edges": edges,
        "counts": counts,
    }
