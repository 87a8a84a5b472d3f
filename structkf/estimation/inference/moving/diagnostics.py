"""What is doubtful about a vehicle, with its cause."""

from collections.abc import Iterator, Sequence

import numpy as np

from structkf.diagnostics import Diagnostic
from structkf.estimation.inference.moving.axles import nearest_gaps
from structkf.estimation.inference.moving.posterior import Crossed
from structkf.estimation.inference.reading.diagnostics import of_the_fit
from structkf.estimation.inference.reading.explanation import length, listed
from structkf.estimation.priors.moving import ROUGHEST
from structkf.estimation.result import Axle
from structkf.fem.structure import derivative_of

TANDEM = 1.2  # m: the nearest that the axles of a lorry commonly are
_ROOM = 1.6  # m from its neighbours: what an axle needs to be two
_RIVAL = 0.05  # odds against the best account, from which another one belongs in a 95 % answer
_LOOSE = 0.2  # of a weight: a 95 % margin beyond any class of weighing in motion
_UNFOLLOWED = 0.1  # of a gauge's readings: several times what a bridge as built leaves


def diagnostics_of(crossed: Crossed, axles: dict[str, Axle], most: int) -> list[Diagnostic]:
    """For the best account's ``axles`` by their names, of which there could be ``most``."""
    found = [*_of_the_fit(crossed), *_of_the_rivals(crossed), *_of_the_record(crossed, axles)]
    if len(axles) >= most:
        message = f"The vehicle may have more than {most} axles. Raise max_forces to look for them."
        found.append(Diagnostic.of("too-many-forces", message))
    gaps = nearest_gaps(np.cumsum([axle.spacing or 0.0 for axle in axles.values()]))
    roomy = [name for name, gap in zip(axles, gaps, strict=True) if gap > _ROOM]
    if blurred := [name for name in roomy if axles[name].resolution > TANDEM]:
        gap = length(max(axles[name].resolution for name in blurred))
        message = (
            f"Axles that are nearer than {gap} would be taken for one, so {listed(blurred)} may be "
            "a tandem. Strain gauges part axles best."
        )
        found.append(Diagnostic.of("axles-unresolved", message))
    margins = {name: 1.96 * axle.weight_std / abs(axle.weight) for name, axle in axles.items()}
    if loose := [name for name, margin in margins.items() if margin > _LOOSE]:
        message = (
            f"The weight of {listed(loose)} is uncertain by up to {max(margins.values()):.0%}. "
            "Strain gauges at several places, and a record of the whole crossing, narrow that."
        )
        found.append(Diagnostic.of("force-size-uncertain", message))
    return found


def _of_the_fit(crossed: Crossed) -> Sequence[Diagnostic]:
    """The gauges carry the weights, and ringing that is hard to fit must not hide their misfit."""
    found, sensors = list(of_the_fit(crossed.posterior)), crossed.posterior.setup.sensors
    gauges = [not derivative_of(sensor.quantity) for sensor in sensors]
    misfit = np.sqrt(max(crossed.best.hypothesis.unexplained[gauges].mean(), 0))
    bounce = np.sqrt(crossed.best.hypothesis.vehicle.power.sum())
    if misfit > _UNFOLLOWED or np.isinf(crossed.best.odds) or np.isclose(bounce, ROUGHEST):
        message = (
            f"No usual vehicle explains the gauges. The best leaves {misfit:.0%} of their readings "
            f"and bounces by {bounce:.0%}, "
            "so the axles are doubtful. Check the supports, the places and signs of the sensors, "
            "and whether another load acted."
        )
        return [Diagnostic.of("poor-fit", message), *(x for x in found if x.code != "poor-fit")]
    return found


def _of_the_rivals(crossed: Crossed) -> Iterator[Diagnostic]:
    best = crossed.best.hypothesis
    near = [f.hypothesis for f in crossed.fits if f.odds > crossed.best.odds + np.log(_RIVAL)]
    if any(h.travel.velocity * best.travel.velocity < 0 for h in near):
        yield Diagnostic.of(
            "place-ambiguous",
            "The record is explained about as well by a vehicle that goes the other way. Add a "
            "gauge away from the middle of the beam.",
        )
    if counts := sorted({h.axles for h in near} - {best.axles}):
        yield Diagnostic.of(
            "axles-unresolved",
            f"The record is explained about as well by {' or '.join(map(str, counts))} axles as by "
            f"{best.axles}, so their single weights are doubtful. Strain gauges part axles best.",
        )


def _of_the_record(crossed: Crossed, axles: dict[str, Axle]) -> Iterator[Diagnostic]:
    ends = (
        ("record-starts-late", "begins", "Start it earlier"),
        ("record-ends-early", "ends", "Record longer"),
    )
    for sample, (code, verb, remedy) in zip((0, -1), ends, strict=True):
        if any(np.isfinite(axle.path[sample]) for axle in axles.values()):
            message = f"The record {verb} with the vehicle on the beam, so it may miss an axle."
            yield Diagnostic.of(code, f"{message} {remedy}.")
    if others := crossed.passage.others:
        yield Diagnostic.of(
            "signal-unexplained",
            f"The gauges are loaded {others + 1} times, and only the heaviest crossing was "
            "followed. Cut the record into one for each vehicle.",
        )
