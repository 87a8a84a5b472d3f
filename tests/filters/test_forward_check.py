"""A wrong estimate says that it is doubtful, by whichever way it is reached."""

from functools import cache

import numpy as np
import pytest

import structkf as skf
from benchmarks.cases.analytic import pinned_beam
from structkf.estimation.named import named_filter
from tests.diagnosed import raises_warning, said

FORCE, RATE = skf.Force("hit", 1.0), 2000
CHAIN = skf.Chain([2.0] * 4, 4000, 3)


@cache
def hit(nearest):
    sensors = [skf.Accelerometer(f"a{x}", x) for x in (0.5, nearest, 1.75, 2.5)]
    pulse = {FORCE: skf.Hammer(peak=15, time=0.05, width=0.02)}
    return sensors, skf.simulate(
        pinned_beam(40), sensors, pulse, sample_rate=RATE, duration=0.2, snr=30
    )


def doubted(estimate):
    return said(estimate, "forward-check-failed")


@pytest.mark.parametrize("method", ["gdf", "dkf", "cdkf"])
@pytest.mark.parametrize(("nearest", "wrong"), [(1.0, False), (1.4, True)])
def test_a_bare_filter_warns_when_its_sensors_miss_the_force(method, nearest, wrong):
    sensors, record = hit(nearest)
    estimator = skf.build_filter(method, pinned_beam(20), sensors, [FORCE], RATE)
    estimate = estimator.run(record.readings(sensors))
    error = skf.relative_error(estimate.forces, record.readings([FORCE]))
    assert error > 0.5 if wrong else error < 0.15
    assert doubted(estimate) == wrong


def test_a_record_too_long_to_keep_its_motion_is_judged_all_the_same(monkeypatch):
    sensors, record = hit(1.4)
    case = pinned_beam(20), sensors, record, [FORCE]
    whole = skf.estimate(*case, method="gdf")
    monkeypatch.setattr(named_filter, "_MOST_STATE_VALUES", 0)
    streamed = skf.estimate(*case, method="gdf")
    judged = {d for d in whole.diagnostics if d.code in ("force-faint", "forward-check-failed")}
    assert any("record is long" in text for text in streamed.choices)
    assert len(judged) == 2
    assert judged <= set(streamed.diagnostics)


def test_an_l_curve_without_a_corner_says_so_and_passes_over_a_bend():
    sensors, force = [skf.Accelerometer(f"a{i}", i) for i in (1, 2, 3, 4)], skf.Force("f", 3)
    sine = {force: skf.Sine(amplitude=20, frequency=5)}
    record = skf.simulate(CHAIN, sensors, sine, sample_rate=500, duration=1, snr=30)
    akf, y = skf.build_filter("akf", CHAIN, sensors, [force], 500), record.readings(sensors)
    with raises_warning("l-curve-no-corner"):
        tuned, _ = skf.tune(akf, y, criterion="l-curve")
    assert np.sqrt(2) * tuned.run(y).forces.std() == pytest.approx(20, rel=0.03)
    result = skf.estimate(CHAIN, sensors, record, [force], method="akf", tuning="l-curve")
    assert said(result, "l-curve-no-corner")


def test_a_steady_load_that_a_gauge_gets_right_is_not_doubted():
    beam, load = skf.Beam(1.2, skf.Section.rectangle(0.04, 0.006), skf.STEEL), skf.Force("f", 0.43)
    sensors = [skf.Accelerometer(f"a{x}", x, noise=0.1) for x in (0.43, 0.95)]
    sensors.append(skf.StrainGauge("gauge", 0.55, noise=1e-6))
    weight = {load: lambda time: 10 * (1 + np.tanh((time - 0.3) / 0.05))}
    truth = skf.modal_model(beam, count=20, damping=0.01)
    record = skf.simulate(truth, sensors, weight, sample_rate=2000, duration=2)
    model = skf.modal_model(beam, count=7, damping=0.01, static_correction=True)
    estimate = skf.build_filter("akf", model, sensors, [load], 2000).run(record.readings(sensors))
    assert skf.relative_error(estimate.forces, record.readings([load])) < 0.01
    assert not estimate.warnings
