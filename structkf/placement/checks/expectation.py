"""The part of a check that says what to expect of the structure as it will be built."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from structkf._values import Array
from structkf.channels import Load, Sensor
from structkf.placement.checks.feasibility import Feasibility
from structkf.placement.checks.prediction import Scenario, predict_from_modes
from structkf.placement.checks.unknown_place import DOUBLED, trial_force
from structkf.placement.errors import SURE, TAPS, ErrorMap, ExpectedErrors
from structkf.placement.expected.forecast import (
    Forecast,
    built_pulse,
    lasting_doubt,
    ring_down_factor,
)
from structkf.placement.expected.hits import Pulse
from structkf.placement.expected.quantiles import HitErrors
from structkf.placement.node_sample import NodeSample, length_unit, spread
from structkf.placement.spectra import ROLL_OFF

_FILLERS = 48  # further points of a map


def hit_factor(pulse: Pulse, scenario: Scenario, sensors: Sequence[Sensor]) -> float:
    """On the loads' rms. Where ``snr`` ties force and noise, it holds for a hit's ring-down."""
    stated = scenario.force_rms is not None and any(s.noise is not None for s in sensors)
    return 1.0 if stated else ring_down_factor(pulse)


def with_expectation(
    check: Feasibility,
    node_sample: NodeSample,
    sensors: Sequence[Sensor],
    loads: Sequence[Load],
    virtual: Sequence[Sensor],
    scenario: Scenario,
    hits: tuple[Pulse, Array] | None = None,
) -> Feasibility:
    """The ``check`` with its expected errors.

    Without ``loads`` the hits are anywhere. ``hits`` has their pulse and levels, if a search
    has settled those.
    """
    doubt = lasting_doubt(scenario.tolerances, node_sample.model.body, len(sensors))
    acting = loads or [trial_force(node_sample, sensors)]
    lasting = predict_from_modes(
        node_sample, sensors, acting, virtual, scenario, check.zeros, doubt
    )
    if hits is None:
        given = scenario.top, scenario.sample_rate, scenario.tolerances
        pulse = built_pulse(node_sample, *given, sensors[0])
        hits = pulse, lasting.force_rms * hit_factor(pulse, scenario, sensors)
    (pulse, levels), noise = hits, lasting.noise
    expected = ExpectedErrors(**vars(lasting))
    doubled = None
    responses, found = ["response"] * bool(virtual), []
    if None in node_sample.shapes("displacement"):
        forecast = Forecast.anywhere(node_sample, pulse, levels[0])
        subjects = ["place", "force", *responses * (not loads)]
        found = forecast.errors(sensors, noise, subjects, virtual, calibrated=True)
        doubled = float(np.mean(found[0]["place"].chance > 1 - SURE))
        expected = replace(expected, map=_map(forecast, found, sensors, noise))
    if loads or not found:
        forecast = Forecast.at_loads(node_sample, pulse, acting, levels)
        found = forecast.errors(sensors, noise, ["force", *responses], virtual, calibrated=True)
    hit, calibrated = ({name: errors.spread() for name, errors in part.items()} for part in found)
    expected = replace(
        expected,
        hit=hit,
        calibrated=calibrated,
        relative_hit_error=found[0]["force"].each if loads else np.array([hit["force"].median]),
        location_std=hit["place"].median if "place" in hit else None,
        location_unit=length_unit(node_sample.model.body),
        ambiguous_share=None if loads else doubled,
    )
    note = (
        "The expected errors allow for the estimator's tolerances. They are for one hit at a time, "
        f"whose spectrum falls to a third at {ROLL_OFF * pulse.top:.3g} Hz and whose peak is "
        f"{levels[0] * pulse.samples.max():.3g} {acting[0].si_unit}. A calibration is {TAPS} such "
        "taps, of unknown force and place."
    )
    # The bound knows nothing of a hit's history. A short pulse parts many places that it cannot.
    parted = len(sensors) > 1 and doubled is not None and doubled < DOUBLED
    findings = tuple(f for f in check.findings if not (parted and f.code == "place-ambiguous"))
    return replace(
        check, expected=expected, findings=findings, assumptions=(note, *check.assumptions)
    )


def _map(
    forecast: Forecast, found: list[dict[str, HitErrors]], sensors: Sequence[Sensor], noise: Array
) -> ErrorMap:
    """What was ``found`` of the forecast's hits, and the same of the widest gaps between them."""
    sample, hits, struck = forecast.node_sample, forecast.hits, forecast.points
    assert struck is not None
    points, parts, subjects = struck, [found], ("place", "force")
    if len(struck) < len(sample.points):
        more = sample.points[spread(sample.points, _FILLERS, struck)]
        rest = Forecast.at_points(sample, hits.pulse, hits.levels[0], more, coarse=True)
        parts.append(rest.errors(sensors, noise, subjects, calibrated=True))
        points = np.vstack([struck, more])
    place, force = (
        np.hstack([[errors[name].each for errors in part] for part in parts]) for name in subjects
    )
    return ErrorMap(points, place, force, len(struck))
