"""Plots that explain a choice: of a variance, or of a sensor layout."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from structkf.errors import InputError
from structkf.estimation.result import Result
from structkf.filters.estimate import TuningCurve
from structkf.placement.checks.feasibility import Feasibility
from structkf.placement.checks.observability import WEAK
from structkf.placement.design.layout import Layout
from structkf.placement.node_sample import length_unit
from structkf.viz.charts.axes import legend, log_scale, styled
from structkf.viz.style import BLUE, GREEN, INK, MUTED, RED, literal
from structkf.viz.text.wording import number

_FARTHEST = 2.0


def plot_tuning(tuning: Result | TuningCurve, *, ax: Axes | None = None) -> Axes:
    """The L-curve, or the criterion against the variance, with the value chosen.

    Where two variances were searched, the trials are coloured by the rank of their score.

    Args:
        tuning: A tuning curve, or a result that has one.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> tuned = skf.estimate(model, sensors, record, [hammer], method="akf", tuning="minor")
        >>> ax = skf.viz.plot_tuning(tuned.tuning)
    """
    curve = tuning.tuning if isinstance(tuning, Result) else tuning
    if curve is None:
        raise InputError('This result has no tuning curve. Estimate with tuning="l-curve", say.')
    ax, values = styled(ax), curve.values
    names = [literal(name.replace("_", " ").capitalize()) for name in curve.parameters]
    if values.shape[1] > 1:
        x, y, labels = values[:, 0], values[:, 1], names[:2]
        dots = ax.scatter(x, y, c=np.argsort(np.argsort(curve.scores)) + 1, cmap="viridis", s=45)
        ax.figure.colorbar(dots, ax=ax, label=f"Rank of the {curve.criterion} score")
    else:
        x, y, labels = values[:, 0], curve.scores, [names[0], f"Score ({curve.criterion})"]
        if curve.residual_norms is not None and curve.force_norms is not None:
            x, y = curve.residual_norms, curve.force_norms
            labels = ["Norm of the residual", "Norm of the force"]
        order = np.argsort(values[:, 0])
        ax.plot(x[order], y[order], ".-", color=BLUE, linewidth=1.2)
    chosen = ", ".join(number(value) for value in values[curve.best])
    ax.plot(x[curve.best], y[curve.best], "o", c=RED, mfc="none", ms=12, label=f"chosen: {chosen}")
    log_scale(ax, "x")
    if (finite := y[np.isfinite(y)]).size and 0 < 10 * finite.min() < finite.max():
        log_scale(ax, "y")
    ax.set(xlabel=labels[0], ylabel=labels[1])
    legend(ax)
    return ax


def plot_zeros(check: Feasibility, *, ax: Axes | None = None) -> Axes:
    """Poles and transmission zeros in the z plane. A zero outside the circle is unstable.

    Args:
        check: What ``check_layout`` returns.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> check = skf.check_layout(model, sensors, [hammer], sample_rate=2000)
        >>> ax = skf.viz.plot_zeros(check)
    """
    ax, turn = styled(ax), np.exp(2j * np.pi * np.linspace(0, 1, 181))
    ax.plot(turn.real, turn.imag, color=MUTED, linewidth=0.8)
    ax.plot(check.poles.real, check.poles.imag, "x", color=INK, ms=5, mew=0.9, label="poles")
    size = np.abs(check.zeros)
    outside, far = (size > 1 + 1e-6) & (check.stability == "unstable"), size > _FARTHEST
    for zeros, marker, colour, label in (
        (check.zeros[~outside & ~far], "o", BLUE, "zeros"),
        (check.zeros[outside & ~far], "o", RED, "unstable zeros"),
        (check.zeros[far] / size[far] * _FARTHEST, "D", RED, f"beyond |z| = {_FARTHEST:g}"),
    ):
        if len(zeros):
            ax.plot(zeros.real, zeros.imag, marker, color=colour, mfc="none", ms=7, label=label)
    ax.set(xlabel="Real part of z", ylabel="Imaginary part of z")
    ax.set_aspect("equal", adjustable="datalim")
    legend(ax)
    return ax


def plot_visibility(check: Feasibility, *, ax: Axes | None = None) -> Axes:
    """How well the sensors see each mode, and how well the loads drive it.

    Args:
        check: What ``check_layout`` returns.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> check = skf.check_layout(model, sensors, [hammer], sample_rate=2000)
        >>> ax = skf.viz.plot_visibility(check)
    """
    ax, modes = styled(ax), np.arange(1, len(check.visibility) + 1)
    weak = check.visibility < WEAK
    ax.vlines(
        modes, 0, check.visibility, GREEN, linewidth=min(150 / max(len(modes), 1), 12), label="seen"
    )
    if check.loads:
        ax.plot(modes, check.excitation, ".", color=INK, label="driven")
    if weak.any():
        ax.plot(modes[weak], check.visibility[weak], "X", c=RED, clip_on=False, label="barely seen")
    ax.set(xlabel="Mode", ylabel="Relative to a typical point", ylim=(0, None))
    ax.set_xlim(0.3, len(modes) + 0.7)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(ax)
    return ax


def plot_layout_errors(layout: Layout, *, ax: Axes | None = None) -> Axes:
    """The expected error against the number of sensors.

    Args:
        layout: What ``place_sensors`` returns.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> layout = skf.place_sensors(model, 2, loads=[hammer], sample_rate=2000)
        >>> ax = skf.viz.plot_layout_errors(layout)
    """
    ax, label = styled(ax), layout.error_label
    factor, unit = (1.0, "") if layout.objective == "independence" else (100.0, ", %")
    if layout.objective == "location":
        factor, unit = (1e3, ", mm") if length_unit(layout.model.body) == "m" else (1.0, "")
        label = label.replace(", m,", ",").removesuffix(", m")
    curves = {"median": layout.errors, "19 of 20": layout.margins}
    shown = {name: factor * errors for name, errors in curves.items() if errors is not None}
    for (name, errors), colour in zip(shown.items(), (BLUE, MUTED), strict=False):
        ax.plot(layout.counts, errors, "o-", color=colour, label=name)
    if layout.accuracy is not None:
        ax.axhline(factor * layout.accuracy, color=RED, linewidth=1, label="required")
    errors = np.concatenate(list(shown.values()))
    if 0 < 20 * errors.min() < errors.max() < np.inf:
        log_scale(ax, "y")
    else:
        ax.set_ylim(bottom=0)
    if len(shown) > 1:
        legend(ax)
    label = label.removeprefix("median ").capitalize() + unit
    ax.set(xlabel="Sensors", ylabel=textwrap.fill(literal(label), 34))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return ax
