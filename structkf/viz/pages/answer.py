"""A result in words and tables: where, when, how large and how sure."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from structkf._values import Array
from structkf.channels import Channel
from structkf.estimation.result import ForceHistory, History, Result, SensorFit
from structkf.filters import metrics
from structkf.placement.checks.feasibility import percent
from structkf.statespace.build import Model
from structkf.viz.axes import BAND
from structkf.viz.pages.blocks import Block, Card, table
from structkf.viz.places import certainty, where
from structkf.viz.style import amount, instant, number, place, scaled
from structkf.viz.thinning import acting


def headline(result: Result) -> str:
    """The answer in one line."""
    if not (forces := acting(result.forces, 0.1)):
        return "No force was found"
    first, others = forces[0], len(forces) - 1
    at = where(result.model, first.load)
    said = f"{first.name}: {amount(first.peak, first.load.si_unit)}"
    if at:
        said += f" {'at' if first.at is not None else 'on'} {at}"
    return f"{said}, t = {_peak_time(first)}" + (
        f", and {others} more load{'s' * (others > 1)}" if others else ""
    )


def cards(result: Result, truth: Mapping[str, Array]) -> list[Card]:
    """The four questions for the strongest force, and its error where the truth is known."""
    misfits = [fit.misfit for fit in result.fits]
    misfit = f"{percent(float(np.median(misfits)))} of the readings unexplained" if misfits else ""
    if not (forces := acting(result.forces)):
        limits = [f"{amount(BAND * f.std.max(), f.load.si_unit, 2)}" for f in result.forces[:1]]
        record = Card("Record", amount(np.ptp(result.time), "s"), f"{len(result.sensors)} sensors")
        return [record, *(Card("Too small to see", limit, "at 95 %") for limit in limits)]
    force, unit = forces[0], forces[0].load.si_unit
    found = [
        Card("Where", where(result.model, force.load) or force.name, _how_placed(result, force)),
        Card("When", _peak_time(force), f"above half its peak for {amount(_width(force), 's', 2)}"),
        Card(
            "How large", amount(force.peak, unit), f"impulse {amount(force.impulse, unit + ' s')}"
        ),
        Card(
            "How sure",
            _margin(force, unit),
            ", ".join(filter(None, ("at the peak (95 %)", misfit))),
        ),
    ]
    true = truth.get(force.name, next(iter(truth.values())) if len(truth) == 1 else None)
    if true is not None and true.any():
        peak, match = (
            metrics.peak_error(force.values, true),
            metrics.correlation(force.values, true),
        )
        detail = f"at the peak, correlation {100 * match:.1f} %"
        found.append(Card("Against the reference", f"{100 * peak:+.1f} %", detail))
    return found


def force_table(result: Result) -> Block:
    """Every load, strongest first."""
    rows = []
    for force in result.forces:
        unit, row = force.load.si_unit, [force.name, where(result.model, force.load)]
        figures = [amount(force.peak, unit), _margin(force, unit), _peak_time(force)]
        figures.append(amount(force.impulse, f"{unit} s"))
        rows.append(row + (figures if force.peak else ["idle", _margin(force, unit), "", ""]))
    heads = ["Load", "Place", "Peak", "95 % band", "Time of peak", "Impulse"]
    return replace(table(heads, rows), wide=True)


def sensor_table(model: Model, sensors: Sequence[Channel], fits: Sequence[SensorFit] = ()) -> Block:
    """The sensors, with their fits where there are any."""
    by_name, rows = {fit.name: fit for fit in fits}, []
    for sensor in sensors:
        row = [sensor.name, sensor.quantity, where(model, sensor), place(sensor.direction)]
        if fit := by_name.get(sensor.name):
            alone = "" if fit.left_out_misfit is None else percent(fit.left_out_misfit)
            row += [percent(fit.misfit), alone, f"{fit.whiteness:.2f}"]
        rows.append(row + [""] * (7 - len(row)))
    heads = ["Sensor", "Reads", "Place", "Direction", "Misfit", "If left out", "Whiteness"]
    caption = "Misfit is the residual's rms over the reading's. Whiteness is 1 for pure noise."
    return table(heads, rows, caption if fits else "")


def settings_table(result: Result) -> Block:
    """The method and its numbers."""
    given = {"method": result.method, "samples": len(result.time), **result.settings}
    return table([], list(_flattened(given)), "In SI units.")


def _how_placed(result: Result, force: ForceHistory) -> str:
    if (location := force.location) is None:
        return "as given" if len(result.forces) == 1 else f"strongest of {len(result.forces)} loads"
    return certainty(result.model, location)


def _peak_time(history: History) -> str:
    return instant(history.peak_time, history.time[1] - history.time[0])


def _margin(history: History, unit: str) -> str:
    std = history.peak_std if history.peak else history.std.max()
    factor, unit = scaled(history.peak or std, unit)
    return f"± {number(BAND * std * factor, 2)} {unit}" if np.isfinite(std) else "not known"


def _width(history: History) -> float:
    """The full width at half height of the pulse at the peak, to a sample."""
    below = np.flatnonzero(history.values / history.peak < 0.5)
    before = below[below < history.peak_index].max(initial=-1)
    after = below[below > history.peak_index].min(initial=len(history.values))
    return float((after - before - 1) * (history.time[1] - history.time[0]))


def _flattened(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        name = f"{prefix}{key}" if prefix else str(key).replace("_", " ")
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{name}: ")
        elif value is not None:
            yield name, _brief(value)


def _brief(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        more = f", … ({len(value)} in all)" if len(value) > 12 else ""
        return ", ".join(map(_brief, value[:12])) + more or "none"
    return number(value, 5) if isinstance(value, float) else str(value)
