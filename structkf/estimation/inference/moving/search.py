"""From the speeds that a scan allows to the vehicle with the most evidence."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from structkf._values import Array
from structkf.channels import Sensor
from structkf.estimation.inference.findings import Stage
from structkf.estimation.inference.forward.chain import System
from structkf.estimation.inference.moving.axles import Axles, Lineup
from structkf.estimation.inference.moving.hypothesis import Crossing, Travel
from structkf.estimation.inference.moving.linearisation import CrossingFit
from structkf.estimation.inference.moving.roadway import Roadway
from structkf.estimation.inference.moving.scan import Sighting, first_modes
from structkf.estimation.inference.transient.window import Weights, Window
from structkf.estimation.inference.unknowns import Belief
from structkf.estimation.priors.discrepancy import TEMPERATURE, Discrepancy
from structkf.estimation.priors.moving import ROUGHEST, Vehicle

_MOST_SPEEDS, _MOST_MOVES, _MOST_OFFERS, _MOST_FINALISTS = 3, 6, 2, 3
_HOPELESS = 12.0  # log odds behind the leader, which no closer fit makes up
_FIRST_ROUNDS, _ROUNDS = 6, 10
_UNHEARD = 1e3  # times the gauges' variance of model error: that of a sensor which joins the fit
_DETUNED = 0.2  # of its logarithm: how far supports commonly move the first frequency
_SAME_SPEED = 0.1  # a share within which two starts would end alike
_RINGING = 0.01  # the variance of the initial state to start from, over that of the readings


def crossings(
    sightings: Sequence[Sighting],
    system: System,
    window: Window,
    sensors: Sequence[Sensor],
    most: int,
    stage: Stage,
) -> list[CrossingFit]:
    """The accounts that were fitted, best first. Times count from the window's start."""
    sightings = [s for s in sightings if s.cost < sightings[0].cost + _HOPELESS][:_MOST_SPEEDS]
    # An accelerometer reads mostly ringing, whose phase gives false minima. So it comes last.
    readings = np.where(system.orders == 0, window.survey.readings, np.nan)
    gauged = replace(window, survey=replace(window.survey, readings=readings))
    starts = []
    for done, sighting in enumerate(sightings):
        stage("Finding the speed", done, len(sightings))
        starts.append(_started(sighting, system, gauged, sensors, most))
    finalists = _finalists(starts, sensors, most, stage)
    stage("Weighing the axles", 0, 1)
    fits = _ranked([_finished(fit, window, sensors) for fit in finalists])
    if (calm := fits[0].calm) is None or system.orders.any():
        return fits
    # Where gauges hear the higher modes clearly, these part the axles of a group.
    best = _ranked(_counted(fits[0], sensors, most, stage))[0]
    if best.odds < fits[0].odds + _HOPELESS:
        return fits
    calm = CrossingFit.of(replace(best.hypothesis, ringing=calm.hypothesis.ringing))
    return [replace(best, calm=calm.climbed(_ROUNDS)), *fits]


def _finalists(
    starts: Sequence[CrossingFit], sensors: Sequence[Sensor], most: int, stage: Stage
) -> list[CrossingFit]:
    """The best vehicles at those of these speeds that are distinct and stand a chance."""
    fits: list[CrossingFit] = []
    least = max(start.evidence for start in starts) - TEMPERATURE * _HOPELESS
    for start in sorted(starts, key=lambda fit: -fit.evidence):
        ratios = [start.hypothesis.travel.velocity / f.hypothesis.travel.velocity for f in fits]
        if start.evidence >= least and all(abs(ratio - 1) > _SAME_SPEED for ratio in ratios):
            fits = _ranked([*fits, *_counted(start, sensors, most, stage)])
    return [fit for fit in fits[:_MOST_FINALISTS] if fit.odds >= fits[0].odds - _HOPELESS]


def _ranked(fits: Sequence[CrossingFit]) -> list[CrossingFit]:
    return sorted(fits, key=lambda fit: (-fit.odds, -fit.evidence))


def axles_of(fit: CrossingFit) -> Axles:
    """As they were fitted."""
    return Axles(fit.hypothesis.travel.places, fit.axle_weights, fit.odds)


def _started(
    sighting: Sighting, system: System, window: Window, sensors: Sequence[Sensor], most: int
) -> CrossingFit:
    """The best of the structure as it is usually built, as it is drawn, and as it rings."""
    survey, fits = window.survey, []
    duration, heaviest = window.length * survey.step, np.argsort(-np.abs(sighting.weights))[:most]
    drawn = np.append(system.dynamics.nearly_drawn(), np.zeros(len(system.chain)))
    speed = abs(sighting.velocity)
    for u in np.unique([0 * drawn, drawn, _tuned(system, window)], axis=0):
        instance = system.at(u)
        roadway = Roadway.of(instance, sensors)
        places = roadway.length / 2 + sighting.velocity * (duration / 2 - sighting.times[heaviest])
        vehicle = Vehicle.on_a_good_road(
            sighting.weights[heaviest], places, roadway.length, speed, survey.step
        )
        hypothesis = Crossing(
            instance=instance,
            belief=Belief.at_first(system),
            sources=(),
            motion=np.full(len(instance.modes.poles), _RINGING),
            weights=Weights(window, Discrepancy.before_fitting(survey.floor, survey.least, 0.0)),
            roadway=roadway,
            flexibility=np.zeros(len(sensors)),
            travel=Travel(duration / 2, sighting.velocity, 0.0, places),
            vehicle=vehicle,
            pace=speed,
            ringing=first_modes(np.abs(instance.modes.poles)),
        )
        fits.append(CrossingFit.of(hypothesis).climbed(_FIRST_ROUNDS))
    return max(fits, key=lambda fit: fit.evidence)


def _tuned(system: System, window: Window) -> Array:
    """The likeliest unknowns that put the first mode on the gauges' loudest line near it.

    A slow vehicle takes so many cycles that no fit would find the frequency from afar.
    """
    instance, step = system.at(np.zeros(system.size)), window.survey.step
    swings = np.nan_to_num(np.diff(window.readings, 2) / window.sizes[:, None])
    power = np.sum(np.abs(np.fft.rfft(swings, 8 * window.length)) ** 2, axis=0)
    rates = 2 * np.pi * np.fft.rfftfreq(8 * window.length, step)[1:]
    ratios = np.log(rates / abs(instance.modes.poles[0]))
    if not (near := np.abs(ratios) < _DETUNED).any():
        return instance.u
    wanted = ratios[near][power[1:][near].argmax()]
    for _ in range(4):  # Newton's steps
        poles, none = instance.modes.poles, np.zeros((0, len(instance.modes.inputs)))
        slopes = np.pad(
            (instance.modes.slopes(none).poles[:, 0] / poles[0]).real, (0, len(system.chain))
        )
        gap = wanted - np.log(abs(poles[0] / system.at(0 * instance.u).modes.poles[0]))
        instance = system.stepped(instance.u, np.clip(gap * slopes / (slopes @ slopes or 1), -1, 1))
    return instance.u


def _counted(
    start: CrossingFit, sensors: Sequence[Sensor], most: int, stage: Stage
) -> list[CrossingFit]:
    """Other axles are offered about the best fit, until none of them is better."""
    fits = [best := _refitted(start, axles_of(start), sensors)]
    for done in range(_MOST_MOVES):
        stage("Counting the axles", done, _MOST_MOVES)
        offers = Lineup.of(best).best(axles_of(best), most)
        offers = [offer for offer in offers if offer.odds > offers[0].odds - _HOPELESS]
        offers = [offer for offer in offers if not any(_is_like(offer, fit) for fit in fits)]
        fits += [_refitted(best, offer, sensors) for offer in offers[:_MOST_OFFERS]]
        last, best = best, _ranked(fits)[0]
        if best is last:
            break
    return fits


def _finished(fit: CrossingFit, window: Window, sensors: Sequence[Sensor]) -> CrossingFit:
    """On a road of any roughness, with all sensors, and with all modes ringing unless gauges alone
    have more evidence without."""
    h = replace(fit.hypothesis, vehicle=replace(fit.hypothesis.vehicle, roughest=ROUGHEST))
    calm = _refitted(replace(fit, hypothesis=h), axles_of(fit), sensors)
    h, unheard = calm.hypothesis, h.system.orders > 0
    if (count := len(h.instance.modes.poles)) == h.ringing and not unheard.any():
        return calm
    discrepancy = replace(h.discrepancy, share=np.where(unheard, _UNHEARD, h.discrepancy.share))
    h = replace(h, ringing=count, weights=Weights(window, discrepancy))
    ringing = CrossingFit.of(h).climbed(_ROUNDS)
    return replace(ringing, calm=calm) if unheard.any() or ringing.odds > calm.odds else calm


def _is_like(axles: Axles, fit: CrossingFit) -> bool:
    """Whether a fit has as many axles, each within a hundredth of the beam of these."""
    places, near = np.sort(fit.hypothesis.travel.places), fit.hypothesis.roadway.length / 100
    return len(places) == len(axles.places) and bool(np.abs(places - axles.places).max() < near)


def _refitted(fit: CrossingFit, axles: Axles, sensors: Sequence[Sensor]) -> CrossingFit:
    h = fit.hypothesis
    h = replace(
        h,
        roadway=Roadway.of(h.instance, sensors),
        travel=h.travel._replace(places=axles.places),
        vehicle=replace(h.vehicle, weights=axles.weights, places=axles.places),
    )
    return CrossingFit.of(h).climbed(_ROUNDS)
