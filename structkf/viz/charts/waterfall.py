"""Space against time, as colour."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from structkf._values import Array
from structkf.channels import Channel, Sensor
from structkf.errors import InputError
from structkf.estimation.result import ForceHistory, History, Result
from structkf.estimation.virtual import virtual_sensor
from structkf.modal.model import ModalModel
from structkf.viz.charts.axes import styled, time_axis
from structkf.viz.checks import require_result
from structkf.viz.style import SIGNED, axis_label, literal
from structkf.viz.text.places import where
from structkf.viz.text.wording import short
from structkf.viz.thinning import Span, highest, within

_COLUMNS, _ROWS = 400, 80


def plot_waterfall(
    result: Result, quantity: str = "force", *, span: Span | None = None, ax: Axes | None = None
) -> Axes:
    """The loads in the order of their places, or a response along a beam or chain, against time.

    Args:
        result: An estimate.
        quantity: ``"force"``, or what a sensor can measure.
        span: The start and end, in seconds.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> ax = skf.viz.plot_waterfall(result, "displacement")
    """
    require_result(result)
    stretch = within(result.time, span)

    def thinned(history: History) -> Array:
        return history.values[stretch][highest(np.abs(history.values[stretch]), _COLUMNS)]

    channel: Channel
    if quantity == "force":
        if not result.forces:
            raise InputError("This result has no force to plot.")
        forces = [f for f in result.forces if f.load.si_unit == result.forces[0].load.si_unit]
        forces.sort(key=_position)
        rows, channel, ends = [thinned(f) for f in forces], forces[0].load, (0.0, len(forces) - 1.0)
    else:
        sensors, ends = _along(result, quantity)
        rows, channel = [thinned(virtual_sensor(result, s)) for s in sensors], sensors[0]
    ax = styled(ax)
    x, limit = time_axis(ax, result.time[stretch]), np.abs(rows).max() or 1.0
    factor, label = axis_label(channel, limit)
    half = (ends[1] - ends[0]) / (len(rows) - 1) / 2 if len(rows) > 1 else 0.5
    image = ax.imshow(
        np.array(rows) * factor,
        SIGNED,
        vmin=-limit * factor,
        vmax=limit * factor,
        aspect="auto",
        interpolation="nearest",
        origin="lower",
        extent=(x[0], x[-1], ends[0] - half, ends[1] + half),
    )
    ax.grid(False)
    ax.figure.colorbar(image, ax=ax, label=label, pad=0.02).outline.set_visible(False)
    if quantity == "force":
        step = len(forces) // 13 + 1
        ticks = range(forces.index(result.forces[0]) % step, len(forces), step)
        parts = [(short(forces[i].name), where(result.model, forces[i].load)) for i in ticks]
        names = [", ".join(filter(None, part)) for part in parts]
        ax.set_yticks(ticks, [literal(name, 32) for name in names])
    elif isinstance(result.model, ModalModel) and result.model.body.continuous:
        ax.set_ylabel("x (m)")
    else:
        ax.set_ylabel("Spring" if quantity == "strain" else "Mass")
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


def _position(force: ForceHistory) -> tuple[float, ...]:
    """Its coordinates or those of its patch, where it has any."""
    at = force.at or getattr(force.load, "region", None)
    return at if isinstance(at, tuple) else ()


def _along(result: Result, quantity: str) -> tuple[list[Sensor], tuple[float, float]]:
    """Virtual sensors at even steps, and the places of the first and the last."""
    body = result.model.body if isinstance(result.model, ModalModel) else None
    if body is None or body.coordinates.shape[1] != 1 or not body.mesh.cells:
        raise InputError(
            "The waterfall of a response needs a modal model of a beam or a chain. Use "
            "response_map for other structures."
        )
    low, high = body.nearest(body.coordinates[[0, -1]])[:, 0]
    if body.continuous:
        places = np.linspace(low, high, _ROWS)
    else:
        places = np.arange(1.0, (body.mesh.cell_count if quantity == "strain" else high) + 1)
    sensors = [Sensor("row", at, quantity=quantity) for at in places]  # type: ignore[arg-type]
    return sensors, (places[0], places[-1])
