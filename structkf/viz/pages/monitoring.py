"""The report of a monitor: all its hits on the structure and over time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from structkf._values import Array, IndexArray, Mask
from structkf.channels import Sensor
from structkf.diagnostics import Diagnostic
from structkf.statespace.build import Model
from structkf.viz.charts.axes import legend, styled
from structkf.viz.geometry.stage import Stage
from structkf.viz.pages.blocks import Card, Page, plot, rendered, table
from structkf.viz.scenes.layout import sensor_marks
from structkf.viz.scenes.scene import Dots, Frame, Scene
from structkf.viz.style import BLUE, GREEN, MUTED, RED, SERIES
from structkf.viz.text.wording import BAND, amount, place, plus_minus, scaled

_DRAWN, _LISTED = 5000, 10  # hits, the largest first
_CLASSES = (
    (BLUE, 8.0),
    (SERIES[4], 12.0),
    (RED, 17.0),
)  # colour and size, for each third of the range
_ALERTS = ("structure-changed", "sensor-failed")


@dataclass(frozen=True, eq=False)
class HitTable:
    """One entry a hit, in SI. ``places`` is (hits, dimensions), and NaN where there is none."""

    time: Array
    peak: Array
    peak_std: Array
    places: Array
    doubtful: Mask

    def largest(self, count: int) -> IndexArray:
        """The numbers of so many hits, the largest first."""
        return np.argsort(-np.abs(self.peak))[:count]

    def where(self, number: int) -> str:
        """The place of one in words, to a millimetre."""
        at = self.places[number]
        return f"{place(tuple(at.round(3)))} m" if len(at) and np.isfinite(at).all() else ""


def monitoring_report(
    model: Model,
    sensors: Sequence[Sensor],
    hits: HitTable,
    notices: Sequence[tuple[float, Diagnostic]],
    *,
    title: str = "",
) -> str:
    """The page, as HTML that needs no other file."""
    count, alerts = len(hits.time), [(t, found) for t, found in notices if found.code in _ALERTS]
    said = [[f"{time:.3f}", found.code, found.message] for time, found in notices]
    sections = {"Notices": [table(["Time (s)", "Code", "Message"], said)] if said else []}
    headline, cards = "No hit was found.", []
    if count:
        k, rest = hits.largest(1)[0], f" Of the {count}, the {_DRAWN} largest." * (count > _DRAWN)
        headline = f"{count} hit{'s' * (count > 1)}, of up to {amount(abs(hits.peak[k]), 'N')}."
        cards = [
            Card("Hits", str(count), f"from {hits.time.min():.3f} to {hits.time.max():.3f} s"),
            Card("The largest", _peak(hits, k), f"at {hits.time[k]:.3f} s {hits.where(k)}"),
            Card("With a warning", str(hits.doubtful.sum()), "events.csv has their codes"),
        ]
        rows = [
            [f"{hits.time[k]:.4f}", hits.where(k), _peak(hits, k)] for k in hits.largest(_LISTED)
        ]
        on_mesh = partial(_scene, model, sensors, hits)
        over_time = partial(_over_time, hits, [time for time, _ in alerts])
        sections = {
            "Where": [rendered(on_mesh, f"Each hit, by the size of its peak.{rest}", wide=True)],
            "When": [plot(over_time, f"Each peak, with its 95 % margin.{rest}", wide=True)],
            "The largest": [table(["Time (s)", "Place", "Peak (95 %)"], rows)],
            **sections,
        }
    warned = [(found.severity, f"At {time:.3f} s: {found}") for time, found in alerts]
    return Page(title, "Monitoring", headline, cards, warned, sections).html()


def _peak(hits: HitTable, number: int) -> str:
    return plus_minus(hits.peak[number], hits.peak_std[number], "N")


def _scene(model: Model, sensors: Sequence[Sensor], hits: HitTable) -> Scene:
    stage, shown = Stage(model, sensors), hits.largest(_DRAWN)
    shown = shown[np.isfinite(hits.places[shown]).all(axis=1) & bool(hits.places.shape[1])]
    marks, sizes = sensor_marks(stage, sensors, directed=False), np.abs(hits.peak[shown])
    third, dots, key = np.abs(hits.peak).max() / len(_CLASSES), list(marks.dots), []
    for number, (colour, size) in enumerate(_CLASSES):
        own = shown[np.minimum(sizes // third, len(_CLASSES) - 1) == number]
        if len(own):
            dots.append(Dots(stage.lifted(stage.positions(hits.places[own])), colour, size))
            key.append((f"up to {amount((number + 1) * third, 'N', 2)}", colour))
    scene = Scene(stage=stage, title="Where the hits were", frame=lambda _: Frame(), dots=dots)
    return replace(scene, labels=marks.labels, key=[*key, ("sensor", GREEN)])


def _over_time(hits: HitTable, alerts: Sequence[float], ax: Axes) -> Axes:
    ax, shown = styled(ax), hits.largest(_DRAWN)
    factor, unit = scaled(float(np.abs(hits.peak).max()), "N")
    for name, colour, doubtful in (("hit", BLUE, False), ("with a warning", RED, True)):
        if len(own := shown[hits.doubtful[shown] == doubtful]):
            peak, margin = factor * hits.peak[own], factor * BAND * hits.peak_std[own]
            look = {"color": colour, "label": name, "rasterized": len(shown) > 500}
            ax.errorbar(hits.time[own], peak, margin, fmt="o", ms=3.5, lw=0.9, **look)  # type: ignore[arg-type]
    for number, time in enumerate(alerts):
        ax.axvline(time, color=MUTED, ls="--", lw=1, label="" if number else "change or failure")
    ax.axhline(0, color=MUTED, lw=0.8)
    ax.set(xlabel="Time (s)", ylabel=f"Peak ({unit})")
    legend(ax)
    return ax
