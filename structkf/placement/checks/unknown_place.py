"""The part of a check that concerns a hit whose place is not known."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from structkf._values import Array, ComplexArray
from structkf.channels import Force, Sensor
from structkf.errors import InputError
from structkf.fem.structure import derivative_of
from structkf.placement.checks.feasibility import Finding
from structkf.placement.checks.prediction import Scenario
from structkf.placement.errors import PredictedErrors
from structkf.placement.location_error import LocationBound, trial_hits
from structkf.placement.node_sample import (
    NodeSample,
    definite_direction,
    describe,
    length_unit,
    spread,
)
from structkf.placement.wording import percent

DOUBLED = 0.1  # the share of places with a double that is worth a word


def trial_force(node_sample: NodeSample, sensors: Sequence[Sensor]) -> Force:
    """A force that drives all modes as evenly as any, and does not sit on a sensor."""
    shapes = node_sample.shapes("displacement")
    if not shapes:
        raise InputError("No point of this model can be hit. List the forces.")
    direction = next(iter(shapes))
    share = np.abs(shapes[direction]) / np.maximum(node_sample.typical("displacement"), 1e-300)
    taken = {sensor.at for sensor in sensors}
    free = np.array([tuple(point) not in taken for point in node_sample.points.tolist()])
    score = np.log(np.clip(share, 1e-6, 1)).mean(axis=1) - 2 * ~free
    point = node_sample.points[score.argmax()]
    along = definite_direction(node_sample.model.body, point, direction)
    return Force("trial hit", point.tolist(), direction=along)


def with_location_error(
    errors: PredictedErrors, node_sample: NodeSample, sensors: Sequence[Sensor], scenario: Scenario
) -> tuple[PredictedErrors, list[Finding]]:
    """Add how well hits are located, with a finding if places can be taken for each other."""
    model = node_sample.model
    locating = LocationBound(node_sample, scenario.top, trial_hits(node_sample))
    weights = errors.force_rms[0] / scenario.noise_in_band / errors.noise
    orders = np.array([derivative_of(sensor.quantity) for sensor in sensors])
    gains = locating.gains(model.sensor_shapes(sensors) * weights[:, None], orders)
    locating = locating.with_rivals(gains)
    sums = [part.sum(axis=0, keepdims=True) for part in locating.information(gains)]
    distances = locating.errors(sums)[0]
    doubles = locating.doubles(sums)
    share = len(doubles) / len(locating.hits)
    errors = replace(
        errors,
        location_std=float(np.median(distances)),
        location_unit=length_unit(model.body),
        ambiguous_share=share,
    )
    if share < DOUBLED:
        return errors, []
    if len(sensors) == 1:
        text = "One sensor cannot tell a hit's place from its history."
    else:
        hit, rival = (describe(model.body, point) for point in node_sample.points[doubles[0]])
        text = (
            f"Hits on {percent(share)} of the {model.body.noun} read like hits elsewhere: {hit} "
            f"like {rival}, for one. The sensors lie on a line of symmetry, or all to one side."
        )
    place = _best_addition(locating, sums, gains)
    remedy = f"Add an accelerometer near {describe(model.body, place)}."
    return errors, [
        Finding("problem" if share > 0.5 else "caution", text, remedy, code="place-ambiguous")
    ]


def _best_addition(locating: LocationBound, sums: list[np.ndarray], gains: ComplexArray) -> Array:
    """The best place for one more accelerometer, as sensitive as the others are on average."""
    node_sample = locating.node_sample
    places = spread(node_sample.points, 60)
    trials = locating.gains(
        node_sample.shapes("displacement")[None][places], np.full(len(places), 2)
    )
    trials *= np.sqrt(np.mean(np.abs(gains) ** 2) / np.mean(np.abs(trials) ** 2))
    added = [a + b for a, b in zip(sums, locating.information(trials), strict=True)]
    return node_sample.points[places[locating.errors(added).mean(axis=1).argmin()]]
