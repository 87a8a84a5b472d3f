"""A vehicle in words and tables: its axles, their weights and their speed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from structkf.estimation.result import Axle, ForceHistory, Result
from structkf.viz.pages.blocks import Block, Card, table
from structkf.viz.text.wording import amount, instant, margin, plus_minus, rounded

Axles = Sequence[tuple[ForceHistory, Axle]]


def axles_of(result: Result) -> Axles:
    """From the front of the vehicle. Empty for fixed loads."""
    order = {name: k for k, name in enumerate(result.settings.get("active", ()))}
    found = [(force, force.axle) for force in result.forces if force.axle]
    return sorted(found, key=lambda pair: order.get(pair[0].name, 0))


def headline(axles: Axles) -> str:
    """The answer in one line."""
    return f"{_count(axles)} of {rounded(*_total(axles), 'N')} in all, at {_speed(axles)}"


def sentences(result: Result) -> list[str]:
    """That line, and one for each axle."""
    if not (axles := axles_of(result)):
        return []
    lines = [f"{headline(axles)} (95 %), {_way(axles)}"]
    for force, axle in axles:
        behind = f", {_spacing(axle)} behind" if axle.spacing else ""
        lines.append(f"  {force.name}: {plus_minus(axle.weight, axle.weight_std, 'N')}{behind}")
    return lines


def cards(axles: Axles) -> list[Card]:
    """What crossed, how fast, how heavy and how sure."""
    (total, std), length = _total(axles), sum(axle.spacing or 0.0 for _, axle in axles)
    gap = amount(max(axle.resolution for _, axle in axles), "m", 2)
    return [
        Card("What", _count(axles), f"over {amount(length, 'm')}" * bool(length)),
        Card("How fast", _speed(axles), _way(axles)),
        Card("How large", rounded(total, std, "N"), "all weights together"),
        Card("How sure", margin(total, std, "N"), f"at 95 %, parting axles {gap} apart"),
    ]


def axle_table(axles: Axles) -> Block:
    """From the front."""
    rows = []
    for force, axle in axles:
        on, step = force.time[np.isfinite(axle.path)], force.time[1] - force.time[0]
        weight, peak = (axle.weight, axle.weight_std), (force.peak, force.peak_std)
        sizes = [plus_minus(*size, "N") for size in (weight, peak)]
        rows.append([force.name, *sizes, _spacing(axle), *(instant(t, step) for t in on[[0, -1]])])
    heads = ["Axle", "Weight", "Peak", "Behind the last", "Enters", "Leaves"]
    return replace(table(heads, rows, "With 95 % margins. The peak includes bounce."), wide=True)


def _count(axles: Axles) -> str:
    return f"{len(axles)} axle{'s' * (len(axles) > 1)}"


def _total(axles: Axles) -> tuple[float, float]:
    """The sum of the standard deviations bounds the total's, and most of the doubt is shared."""
    return sum(axle.weight for _, axle in axles), sum(axle.weight_std for _, axle in axles)


def _speed(axles: Axles) -> str:
    return plus_minus(axles[0][1].speed, axles[0][1].speed_std, "m/s")


def _way(axles: Axles) -> str:
    path = axles[0][1].path[np.isfinite(axles[0][1].path)]
    return f"from the {'left' if path[-1] >= path[0] else 'right'} end"


def _spacing(axle: Axle) -> str:
    return "" if axle.spacing is None else plus_minus(axle.spacing, axle.spacing_std or 0.0, "m")
