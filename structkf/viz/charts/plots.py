"""Histories and spectra. Each function draws on ``ax`` or a new figure, and returns the axes."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb

from structkf._values import Array
from structkf.errors import InputError, suggest
from structkf.estimation.result import ForceHistory, ResponseHistory, Result
from structkf.estimation.summaries.fatigue import Rainflow
from structkf.estimation.summaries.spectrum import default_segment, welch_spectrum
from structkf.viz.charts.axes import (
    band,
    legend,
    log_scale,
    say,
    styled,
    time_axis,
    trace,
)
from structkf.viz.checks import Reference, references, require_result
from structkf.viz.style import BLUE, INK, RED, SERIES, STEEL, axis_label, literal
from structkf.viz.text.wording import scaled, short
from structkf.viz.thinning import Span, acting, leading, within

if TYPE_CHECKING:
    from structkf.estimation.comparison import Comparison


def plot_forces(
    result: Result,
    *,
    names: Sequence[str] | None = None,
    reference: Reference = None,
    span: Span | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Force histories with their 95 % bands.

    Args:
        result: An estimate.
        names: The forces to draw. By default up to eight that act, with the strongest one's unit.
        reference: The true history of the strongest force, or histories by name.
        span: The start and end, in seconds.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> skf.viz.plot_forces(result, span=(0, 0.05)).figure.savefig("force.png")
    """
    forces, stretch = _chosen(result, names), within(result.time, span)
    truth = references(result, reference)
    if names is None:  # a force that was missed must be seen to be missed
        missed = [f for f in result.forces if f not in forces and np.any(truth.get(f.name, 0))]
        forces = [*forces, *(f for f in missed if f.load.si_unit == forces[0].load.si_unit)]
    ax = styled(ax)
    x, factor = time_axis(ax, result.time[stretch]), 1.0
    ax.set_ylabel("Force (N)")
    if forces:
        sizes = [*(force.peak for force in forces), *(np.abs(u).max() for u in truth.values())]
        factor, label = axis_label(forces[0].load, np.abs(sizes).max() or forces[0].std.max())
        ax.set_ylabel(label)
    for rank, (force, colour) in enumerate(zip(forces, cycle(SERIES))):
        trace(ax, x, force.values[stretch] * factor, force.name, color=colour, zorder=3 - rank / 99)
        if rank < 3:
            band(ax, x, force, stretch, factor, colour)
    _draw_truth(ax, x, {name: u[stretch] * factor for name, u in truth.items()}, forces)
    if peaks := [abs(force.peak) for force in acting(forces)]:
        # A filter's band can start out enormous.
        _confine(ax, 3 * factor * max(*peaks, 0, *(np.abs(u).max() for u in truth.values())))
    elif not acting(result.forces):
        say(ax, "No force was found")
    legend(ax)
    return ax


def plot_spectra(
    result: Result,
    *,
    names: Sequence[str] | None = None,
    reference: Reference = None,
    density: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The magnitude of each force's Fourier transform, which for a hit starts at its impulse.

    Args:
        result: An estimate.
        names: The forces to draw, as for ``plot_forces``.
        reference: The true history of the strongest force, or histories by name.
        density: Draw power spectral densities with their 95 % bands, as suits a lasting load.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> ax = skf.viz.plot_spectra(result)
    """
    forces, truth = acting(_chosen(result, names)), references(result, reference)
    ax, step = styled(ax), result.time[1] - result.time[0]
    if forces and density:
        return _densities(ax, forces, truth, step)
    f = np.fft.rfftfreq(len(result.time), step)
    for rank, (force, colour) in enumerate(zip(forces, cycle(SERIES))):
        trace(ax, f, _spectrum(force.values, step), force.name, color=colour, zorder=3 - rank / 99)
    _draw_truth(ax, f, {name: _spectrum(u, step) for name, u in truth.items()}, forces)
    if not forces:
        say(ax, "No force was found")
    _spectrum_axes(ax, f, forces[0].load.si_unit if forces else "N")
    legend(ax)
    return ax


def plot_fit(
    result: Result,
    sensor: str | None = None,
    *,
    spectrum: bool = False,
    span: Span | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A sensor's reading, what the estimate makes of it, and what is left.

    Args:
        result: An estimate.
        sensor: The sensor's name. By default the one that is fitted worst.
        spectrum: Draw Fourier magnitudes in place of histories.
        span: The start and end, in seconds.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> ax = skf.viz.plot_fit(result, "a1")
    """
    require_result(result)
    names = [channel.name for channel in result.sensors]
    if sensor is None and result.fits:
        sensor = max(result.fits, key=lambda fit: fit.misfit).name
    i, stretch = _index(names, sensor, "sensor"), within(result.time, span)
    ax, channel, step = styled(ax), result.sensors[i], result.time[1] - result.time[0]
    measured, fitted = result.measured[stretch, i], result.fitted[stretch, i]
    curves = [measured, fitted, measured - fitted]
    if spectrum:
        x, curves = np.fft.rfftfreq(len(fitted), step), [_spectrum(y, step) for y in curves]
    else:
        factor, label = axis_label(channel, np.abs(np.nan_to_num(measured)).max())
        x, curves = time_axis(ax, result.time[stretch]), [y * factor for y in curves]
        ax.set_ylabel(label)
    looks = (channel.name, STEEL, 2.2), ("fitted", BLUE, 0.8), ("residual", RED, 0.6)
    for y, (name, colour, width) in zip(curves, looks, strict=True):
        trace(ax, x, y, name, color=colour, linewidth=width)
    if spectrum:
        _spectrum_axes(ax, x, channel.si_unit)
    legend(ax)
    return ax


def plot_virtual(
    result: Result, sensor: str | None = None, *, span: Span | None = None, ax: Axes | None = None
) -> Axes:
    """What a virtual sensor would have read, with its 95 % band.

    Args:
        result: An estimate with virtual sensors.
        sensor: The virtual sensor's name. By default the first.
        span: The start and end, in seconds.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> ax = skf.viz.plot_virtual(result)
    """
    require_result(result)
    names = [history.sensor.name for history in result.virtual]
    history = result.virtual[_index(names, sensor, "virtual sensor")]
    stretch, ax = within(result.time, span), styled(ax)
    x = time_axis(ax, result.time[stretch])
    factor, label = axis_label(history.sensor, history.peak)
    trace(ax, x, history.values[stretch] * factor, history.sensor.name, color=BLUE, linewidth=1)
    band(ax, x, history, stretch, factor, BLUE)
    ax.set_ylabel(label)
    legend(ax)
    return ax


def plot_rainflow(history: ResponseHistory, count: Rainflow, *, ax: Axes | None = None) -> Axes:
    """The cycles in each class of range."""
    ax, (counts, edges) = styled(ax), count.histogram()
    factor, unit = scaled(count.largest_range, history.sensor.si_unit)
    ax.set(xlabel=f"{history.sensor.quantity.capitalize()} range ({unit})", ylabel="Cycles")
    if not counts.any():
        say(ax, "There are no cycles")
        return ax
    ax.stairs(counts, edges * factor, fill=True, color=BLUE, label=literal(short(history.name)))
    ax.set(xlim=(0, 1.02 * edges[-1] * factor), ylim=(0.3, max(2 * counts.max(), 5)))
    log_scale(ax, "y")
    legend(ax)
    return ax


def plot_comparison(
    comparison: "Comparison", *, span: Span | None = None, ax: Axes | None = None
) -> Axes:
    """Each method's estimate of the strongest force. One that runs away leaves the picture.

    Args:
        comparison: What ``compare`` returns.
        span: The start and end, in seconds.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> table = skf.compare(model, sensors, record, [hammer], methods=["akf", "gdf"])
        >>> ax = skf.viz.plot_comparison(table)
    """
    if not comparison.results:
        raise InputError("No method gave an estimate, so there is nothing to compare.")
    truth = dict(sorted(comparison.reference.items(), key=lambda u: -np.abs(u[1]).max())[:1])
    time = next(iter(comparison.results.values())).time
    found = {method: r.forces for method, r in comparison.results.items() if r.forces}
    name = next(iter([*truth, *(forces[0].name for forces in found.values()), ""]))
    shown = {
        m: next((f for f in forces if f.name == name), forces[0]) for m, forces in found.items()
    }
    stretch, ax = within(time, span), styled(ax)
    x = time_axis(ax, time[stretch])
    peaks = [np.abs(u).max() for u in truth.values()] or [abs(f.peak) for f in shown.values()]
    size, factor = float(np.median(peaks or [0])), 1.0
    for rank, ((method, force), colour) in enumerate(zip(shown.items(), cycle(SERIES))):
        factor, label = axis_label(force.load, size)
        trace(ax, x, force.values[stretch] * factor, method, color=colour, zorder=3 - rank / 99)
        ax.set_ylabel(label)
    _draw_truth(ax, x, {name: u[stretch] * factor for name, u in truth.items()})
    if size:
        _confine(ax, 1.6 * size * factor)
    legend(ax)
    return ax


def _chosen(result: Result, names: Sequence[str] | None) -> Sequence[ForceHistory]:
    require_result(result)
    if names is None:
        return leading(result.forces, 0.02) or result.forces[:1]
    known, wanted = [f.name for f in result.forces], [names] if isinstance(names, str) else names
    forces = [result.forces[_index(known, name, "force")] for name in wanted]
    if len(units := {force.load.si_unit for force in forces}) > 1:
        raise InputError(f"One axis cannot show {' and '.join(sorted(units))}. Plot them apart.")
    return forces


def _index(names: list[str], name: str | None, noun: str) -> int:
    if not names:
        raise InputError(f"This result has no {noun} to plot.")
    if name is not None and name not in names:
        raise InputError(f'The result has no {noun} "{name}". {suggest(str(name), names)}')
    return 0 if name is None else names.index(name)


def _draw_truth(
    ax: Axes, x: Array, truth: Mapping[str, Array], forces: Sequence[ForceHistory] = ()
) -> None:
    """Beside several forces, each reference has a dark shade of its own force's colour."""
    shades = {f.name: 0.55 * np.array(to_rgb(c)) for f, c in zip(forces, cycle(SERIES))}
    for rank, (name, values) in enumerate(truth.items()):
        own = len(forces) > 1 and name in shades
        colour = to_hex(tuple(shades[name])) if own else INK
        label = f"{name}, reference" if own else "" if rank else "reference"
        trace(ax, x, values, label, color=colour, linewidth=1, linestyle=(0, (4, 2)), zorder=4)


def _densities(
    ax: Axes, forces: Sequence[ForceHistory], truth: Mapping[str, Array], step: float
) -> Axes:
    spectra = [force.spectrum() for force in forces]
    f, unit = spectra[0].frequencies, scaled(1, forces[0].load.si_unit)[1]
    for rank, (force, spectrum, colour) in enumerate(zip(forces, spectra, cycle(SERIES))):
        trace(ax, f, spectrum.density, force.name, color=colour, zorder=3 - rank / 99)
        if rank < 3:
            ax.fill_between(f, spectrum.lower, spectrum.upper, color=colour, alpha=0.2, linewidth=0)
    segment = default_segment(len(forces[0].time))
    true = {name: welch_spectrum(u, step, segment).density for name, u in truth.items()}
    _draw_truth(ax, f, true, forces)
    # A record is often sampled far above its load, which would leave that in a corner.
    end = min(max(3 * max(s.frequency_range[1] for s in spectra), 20 * f[1]), f[-1])
    squared = f"{unit}²" if unit.isalpha() else f"({unit})²"
    ax.set(xlabel="Frequency (Hz)", ylabel=f"Power spectral density ({squared}/Hz)", xlim=(0, end))
    if top := max(np.max(line.get_ydata()) for line in ax.lines):
        ax.set_ylim(top / 1e6, 4 * top)
        log_scale(ax, "y")
    legend(ax)
    return ax


def _confine(ax: Axes, limit: float) -> None:
    low, high = ax.dataLim.intervaly
    if max(-low, high) > limit:
        ax.set_ylim(max(min(low, 0) - limit / 20, -limit), min(max(high, 0) + limit / 20, limit))


def _spectrum(values: Array, step: float) -> Array:
    return np.abs(np.fft.rfft(np.nan_to_num(values))) * step


def _spectrum_axes(ax: Axes, frequencies: Array, unit: str) -> None:
    unit = scaled(1, unit)[1]
    ax.set(xlabel="Frequency (Hz)", ylabel=f"Magnitude ({unit} per Hz)", xlim=(0, frequencies[-1]))
    if top := max((np.max(line.get_ydata()) for line in ax.lines), default=0):
        log_scale(ax, "y")
        ax.set_ylim(top / 1e4, 2 * top)
