"""A result in words and tables: where, when, how large and how sure."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from structkf._values import Array
from structkf.channels import Channel, Pressure
from structkf.estimation.result import ForceHistory, History, Result, SensorFit
from structkf.estimation.summaries.fatigue import Rainflow
from structkf.filters import metrics
from structkf.placement.wording import percent
from structkf.statespace.build import Model
from structkf.viz.pages.blocks import Block, Card, table
from structkf.viz.text.places import aim, certainty, found_at, where
from structkf.viz.text.wording import (
    BAND,
    amount,
    degrees,
    equivalence,
    frequencies,
    instant,
    margin,
    number,
    place,
    plus_minus,
    rounded,
)
from structkf.viz.thinning import acting


def headline(result: Result) -> str:
    """The answer in one line."""
    if not (forces := acting(result.forces, 0.1)):
        return "No force was found"
    first, others = forces[0], len(forces) - 1
    total, patches = _total(result), sum(isinstance(f.load, Pressure) for f in forces)
    if total and patches > 1:
        said = f"{patches} pressures: {_level(total, 'N', plus_minus)} in all"
        return f"{said}, {_timing(total)}{_more(len(forces) - patches)}"
    spread = first.footprint is not None
    at, unit = found_at(result.model, first, spread), first.load.si_unit
    said = f"{first.name}: {_level(first, unit, plus_minus if spread else rounded)}"
    if spread:
        said += f" in all, centred at {at}, width {plus_minus(first.width, first.width_std, 'm')}"
    elif at:
        said += f" {'at' if first.at is not None else 'on'} {at}"
    if total:
        said += f", {_level(total, 'N', plus_minus)} in all"
    if first.cone is not None:
        said += f", along {aim(result, first)}"
    return f"{said}, {_timing(first)}{_more(others)}"


def cards(result: Result, truth: Mapping[str, Array]) -> list[Card]:
    """The four questions for the strongest force, and its error where the truth is known."""
    misfits = [fit.misfit for fit in result.fits]
    misfit = f"{percent(float(np.median(misfits)))} of the readings unexplained" if misfits else ""
    if not (forces := acting(result.forces)):
        limits = [f"{amount(BAND * f.std.max(), f.load.si_unit, 2)}" for f in result.forces[:1]]
        record = Card("Record", amount(np.ptp(result.time), "s"), f"{len(result.sensors)} sensors")
        return [record, *(Card("Too small to see", limit, "at 95 %") for limit in limits)]
    force, unit = forces[0], forces[0].load.si_unit
    peak = rounded(force.peak, force.peak_std, unit)
    found = [Card("Where", found_at(result.model, force) or force.name, _how_placed(result, force))]
    if lasting := force.lasting:
        spectrum, size, std = force.spectrum(), force.rms, force.rms_std
        highest = f"holds 90 % of the power, most at {amount(spectrum.peak_frequency, 'Hz')}"
        found += [
            Card("Spectrum", frequencies(spectrum), highest),
            Card(
                "How large",
                f"{rounded(size, std, unit)} rms",
                f"peak {peak} at {_peak_time(force)}",
            ),
        ]
    else:
        size, std, width = force.peak, force.peak_std, amount(_width(force), "s", 2)
        found += [
            Card("When", _peak_time(force), f"above half its peak for {width}"),
            Card("How large", peak, f"impulse {amount(force.impulse, unit + ' s')}"),
        ]
    of = "in the rms" if lasting else "at the peak"
    detail = ", ".join(filter(None, (f"{of} (95 %)", misfit)))
    found.append(Card("How sure", margin(size, std, unit), detail))
    found += _form_cards(result, force)
    true = truth.get(force.name, next(iter(truth.values())) if len(truth) == 1 else None)
    if true is not None and true.any():
        error = metrics.peak_error(force.values, true)
        if lasting:
            error = force.rms / np.sqrt(np.mean(true**2)) - 1
        detail = f"{of}, correlation {100 * metrics.correlation(force.values, true):.1f} %"
        found.append(Card("Off the reference", f"{round(100 * error, 1) + 0.0:+.1f} %", detail))
    return found


def force_table(result: Result) -> Block:
    """Every load, strongest first."""
    rows, caption = [], "With 95 % margins."
    if result.total is not None:
        rows.append(["All pressures", "together", "", "", *_sizes(result.total, "N")])
    for force in result.forces:
        spread = force.footprint is not None
        width = plus_minus(force.width, force.width_std, "m") if spread else ""
        form = [found_at(result.model, force, spread), width, aim(result, force)]
        rows.append([force.name, *form, *_sizes(force, force.load.si_unit)])
    if any(force.footprint for force in result.forces):
        caption += " A load with a width is given by its centre and its total force."
    heads = ["Load", "Place", "Width", "Direction", "Rms", "90 % of the power", "Peak"]
    return replace(table([*heads, "Time of peak", "Impulse"], rows, caption), wide=True)


def virtual_table(result: Result, fatigue: Mapping[str, Rainflow]) -> Block:
    """Every virtual sensor, and the fatigue figures of those that have them."""
    rows, caption = [], "With 95 % margins."
    for history in result.virtual:
        unit, cycles = history.sensor.si_unit, ["", ""]
        if count := fatigue.get(history.name):
            equivalent = plus_minus(count.equivalent_range, count.equivalent_range_std, unit)
            cycles = [rounded(count.largest_range, history.peak_std, unit), equivalent]
            caption = (
                "With 95 % margins. The equivalent range does the damage of the whole record in "
                f"{equivalence(count)}."
            )
        rms = plus_minus(history.rms, history.rms_std, unit) if history.lasting else ""
        peak = plus_minus(history.peak, history.peak_std, unit)
        rows.append([history.name, where(result.model, history.sensor), rms, peak, *cycles])
    heads = ["Sensor", "Place", "Rms", "Peak", "Largest range", "Equivalent range"]
    return replace(table(heads, rows, caption), wide=True)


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


def _total(result: Result) -> History | None:
    """The force of the listed pressures together, where one of them is the strongest load."""
    pressed = isinstance(result.forces[0].load, Pressure)
    return result.total if pressed and result.total and result.total.peak else None


def _level(history: History, unit: str, worded: Callable[[float, float, str], str]) -> str:
    if history.lasting:
        return f"{worded(history.rms, history.rms_std, unit)} rms"
    return worded(history.peak, history.peak_std, unit)


def _timing(history: History) -> str:
    return frequencies(history.spectrum()) if history.lasting else f"t = {_peak_time(history)}"


def _more(loads: int) -> str:
    return f", and {loads} more load{'s' * (loads > 1)}" if loads else ""


def _form_cards(result: Result, force: ForceHistory) -> list[Card]:
    """Its width and its direction where they were estimated, and the total of the pressures."""
    found = []
    if force.footprint is not None:
        detail = f"detail under {amount(force.footprint.resolution, 'm', 2)} is not resolved"
        width = plus_minus(force.width, force.width_std, "m")
        found.append(Card("How wide", width, f"one standard deviation; {detail}"))
    if force.cone is not None:
        vector = aim(result, force).partition(" within")[0]
        found.append(Card("Which way", vector, f"95 % within {degrees(force.cone)}"))
    if total := _total(result):
        found.append(Card("In all", _level(total, "N", plus_minus), "all pressures together"))
    return found


def _sizes(history: History, unit: str) -> list[str]:
    """The rms and the frequencies, the peak and its time, and the impulse: those that apply."""
    if not history.peak:
        return ["", "", f"idle, {margin(0, history.std.max(), unit)}", "", ""]
    peak = [plus_minus(history.peak, history.peak_std, unit), _peak_time(history)]
    if history.lasting:
        return [plus_minus(history.rms, history.rms_std, unit), _timing(history), *peak, ""]
    return ["", "", *peak, amount(float(np.trapezoid(history.values, history.time)), f"{unit} s")]


def _how_placed(result: Result, force: ForceHistory) -> str:
    if (location := force.location) is None:
        return "as given" if len(result.forces) == 1 else f"strongest of {len(result.forces)} loads"
    return certainty(result.model, location)


def _peak_time(history: History) -> str:
    return instant(history.peak_time, history.time[1] - history.time[0])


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
