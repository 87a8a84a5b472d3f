"""The whole estimate, on truth with more modes and a finer time grid than the model's."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import structkf as skf
from benchmarks.cases.analytic import pinned_beam, pinned_plate
from benchmarks.cases.loadings import random_trial
from tests.diagnosed import codes, raises_warning, said

MODEL = pinned_plate(20)
PLACES = [(0.07, 0.11), (0.33, 0.06), (0.24, 0.29), (0.12, 0.25), (0.36, 0.21)]
SENSORS = [skf.Accelerometer(f"a{i}", at) for i, at in enumerate(PLACES)]
FORCE = skf.Force("hit", (0.26, 0.14))


@cache
def plate_record(width=0.0015):
    hit = skf.Hammer(peak=30, time=0.02, width=width)
    truth = pinned_plate(60)
    return skf.simulate(truth, SENSORS, {FORCE: hit}, sample_rate=8192, duration=0.125, snr=30)


def with_channel(change):
    values = plate_record().values.copy()
    values[:, 2] = change(values[:, 2])
    return replace(plate_record(), values=values)


def test_a_sound_record_raises_no_doubt_and_each_sensor_is_predicted_by_the_rest():
    result = skf.estimate(MODEL, SENSORS, plate_record(), [FORCE])
    assert result.forces[0].peak == pytest.approx(30, rel=0.02)
    assert result.diagnostics == ()
    for fit in result.fits:
        assert fit.misfit == pytest.approx(10 ** (-30 / 20), rel=0.15)
        assert fit.whiteness > 0.85
        assert fit.left_out_misfit < 0.05


def test_the_estimate_does_not_read_the_true_force():
    record = plate_record()
    blind = skf.Record(record.values[:, :-1], 8192, record.names[:-1])
    first, second = (skf.estimate(MODEL, SENSORS, r, [FORCE]) for r in (record, blind))
    np.testing.assert_array_equal(first.forces[0].values, second.forces[0].values)


@pytest.mark.parametrize("forces", [[FORCE], []], ids=["given", "located"])
@pytest.mark.parametrize(
    ("change", "code", "units"),
    [
        (lambda y: -y, "sensor-reversed", ""),
        (lambda y: y / 9.80665, "sensor-scale", "g and m/s^2"),
        (lambda y: 1000 * y, "sensor-scale", "millimetres and metres"),
        (lambda y: 0 * y, "sensor-dead", ""),
        (
            lambda y: np.random.default_rng(0).standard_normal(len(y)) * 0.03 * y.std(),
            "sensor-dead",
            "",
        ),
        (lambda y: np.clip(y, -0.5 * y.max(), 0.5 * y.max()), "sensor-clipped", ""),
    ],
    ids=["reversed", "in g", "in mm", "flat", "noise only", "clipped"],
)
def test_a_faulty_sensor_is_named_and_the_force_is_still_right(change, code, units, forces):
    result = skf.estimate(MODEL, SENSORS, with_channel(change), forces)
    assert codes(result)[0] == code and said(result, code, '"a2"', units)
    assert result.forces[0].peak == pytest.approx(30, rel=0.03)
    np.testing.assert_allclose(result.forces[0].at, FORCE.at, atol=0.002)


@pytest.mark.parametrize("forces", [[FORCE], []], ids=["given", "located"])
def test_a_misplaced_sensor_is_named(forces):
    sensors = [*SENSORS[:2], skf.Accelerometer("a2", (0.2, 0.26)), *SENSORS[3:]]
    result = skf.estimate(MODEL, sensors, plate_record(), forces)
    assert codes(result)[0] == "sensor-misplaced" and '"a2"' in result.warnings[0]
    assert result.forces[0].peak == pytest.approx(30, rel=0.03)


def test_a_wrong_model_gives_a_doubtful_estimate():
    result = skf.estimate(pinned_plate(20, size=(0.5, 0.3)), SENSORS, plate_record(), [FORCE])
    assert said(result, "poor-fit")


def test_a_force_past_the_models_band_is_reported_and_a_bandwidth_gives_the_part_below():
    record, model = plate_record(0.0005), pinned_plate(8)
    assert said(skf.estimate(model, SENSORS, record, [FORCE]), "force-outside-band")
    limited = skf.estimate(model, SENSORS, record, [FORCE], bandwidth=550)
    below = skf.band_limit(record, 550).values[:, -1]
    assert skf.relative_error(limited.forces[0].values, below) < 0.15


def test_a_filter_that_misses_the_force_says_so():
    result = skf.estimate(MODEL, SENSORS, plate_record(0.001), [FORCE], method="akf")
    assert skf.relative_error(result.forces[0].values, plate_record(0.001).values[:, -1]) > 0.3
    assert said(result, "forward-check-failed")


def test_a_lasting_load_seen_by_accelerometers_alone_has_an_unobserved_static_part():
    force, sine = skf.Force("f", 0.9), skf.Sine(amplitude=5, frequency=7)
    sensors = [skf.Accelerometer("a", 0.9), skf.StrainGauge("e", 1.4)]
    record = skf.simulate(
        pinned_beam(30), sensors, {force: sine}, sample_rate=500, duration=2, snr=30
    )
    for used, blind in [(sensors[:1], True), (sensors, False)]:
        result = skf.estimate(pinned_beam(20), used, record, [force])
        notes = [found for found in result.diagnostics if found.code == "static-force-unobservable"]
        assert [note.severity for note in notes] == ["note"] * blind
        assert not {note.message for note in notes} & set(result.warnings)


def test_a_cubic_chain_is_estimated_with_its_own_equations():
    chain = skf.Chain([10, 10, 10], 3e5, 20, cubic_stiffnesses=3e9)
    sensors = [skf.Accelerometer(f"a{i}", i) for i in (1, 2, 3)]
    probe, force = skf.VelocitySensor("v", 2), skf.Force("f", 3)
    loads = {force: skf.Sine(amplitude=3000, frequency=12)}
    record = skf.simulate(chain, [*sensors, probe], loads, sample_rate=2048, duration=0.5, snr=60)
    result = skf.estimate(chain, sensors, record, [force], virtual=[probe])
    linear = skf.estimate(skf.Chain([10, 10, 10], 3e5, 20), sensors, record, [force], method="akf")
    truth = record.values[:, -1]
    assert skf.relative_error(result.forces[0].values, truth) < 0.02
    assert skf.relative_error(linear.forces[0].values, truth) > 0.1
    assert skf.relative_error(result.virtual[0].values, record.values[:, 3]) < 0.02
    bare = skf.build_filter("akf", chain, sensors, [force], 2048).run(record.readings(sensors))
    assert skf.relative_error(bare.forces[:, 0], truth) < 0.02
    dual = skf.estimate(chain, sensors, record, [force], method="dkf", virtual=[probe])
    assert said(dual, "virtual-sensors-doubtful")


def test_compare_scores_each_method_and_keeps_the_reason_of_one_that_does_not_apply():
    record, truth = plate_record(), plate_record().values[:, -1]
    comparison = skf.compare(
        MODEL, SENSORS, record, [FORCE], methods=["auto", "mkf-ui"], reference={"hit": truth}
    )
    (row,) = comparison.rows()
    found = comparison.results["auto"].forces[0].values
    assert row["error"] == pytest.approx(np.linalg.norm(found - truth) / np.linalg.norm(truth))
    assert "accelerometer" in comparison.failures["mkf-ui"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "akff"}, 'Did you mean "akf"'),
        ({"options": {"force_variance": 1.0}}, "sets its own variances"),
        ({"virtual": SENSORS[0]}, "virtual must be a list"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises(skf.InputError, match=message):
        skf.estimate(MODEL, SENSORS, plate_record(), [FORCE], **keywords)


def test_noise_on_a_load_that_starts_from_rest_is_not_taken_for_disagreement():
    result = skf.estimate(*random_trial("random", 47).inputs)
    assert min(fit.whiteness for fit in result.fits) > 0.8
    assert not said(result, "poor-fit") and not said(result, "sensor-misplaced")


def test_a_model_in_millimetres_is_refused_at_once():
    plate = skf.Plate.rectangle(420, 360, thickness=3e-3, material=skf.ALUMINIUM)
    with pytest.raises(skf.InputError, match="lengths are in m"):
        skf.estimate(skf.modal_model(plate, count=3, damping=0.01), SENSORS, plate_record())


@pytest.mark.parametrize(("modulus", "density"), [(210e3, 7850), (210e9, 7.85), (210e3, 7.85e-9)])
def test_a_material_in_mixed_units_draws_a_warning(modulus, density):
    with raises_warning("material-implausible"):
        skf.Material(modulus, 0.3, density)


def test_a_sensor_on_a_support_is_left_out_and_a_force_there_refused():
    sensors = [*SENSORS[:2], skf.Accelerometer("a2", (0.0, 0.2)), *SENSORS[3:]]
    result = skf.estimate(MODEL, sensors, plate_record(), [FORCE])
    assert codes(result)[0] == "sensor-on-support" and '"a2"' in result.warnings[0]
    assert result.force("hit").peak == pytest.approx(30, rel=0.02)
    with pytest.raises(skf.InputError, match="acts on a support"):
        skf.estimate(MODEL, SENSORS, plate_record(), loads=[skf.Force("hit", (0.0, 0.2))])


def test_two_sensors_on_one_channel_are_refused():
    sensors = [*SENSORS[:4], replace(SENSORS[4], channel="A1")]
    with pytest.raises(skf.InputError, match='both read the channel "a1"'):
        skf.estimate(MODEL, sensors, plate_record(), [FORCE])


@pytest.mark.parametrize(
    ("change", "options", "expected"),
    [
        (lambda y: y[250:], {}, ["record-starts-late"]),
        (lambda y: np.vstack([y[:100], y[:100][::-1], y[:172]]), {}, ["record-ends-early"]),
        (lambda y: y + 9.81, {"method": "gdf"}, ["sensor-offset"]),
        (lambda y: y + 1e4 * np.eye(*y.shape)[::-1], {"method": "gdf"}, ["sensor-spike", "1023"]),
        (lambda y: y, {"bandwidth": 20}, ["bandwidth-too-low"]),
    ],
    ids=["late", "short", "offset", "spike", "kHz"],
)
def test_a_common_slip_in_recording_is_named(change, options, expected):
    record = replace(plate_record(), values=change(plate_record().values))
    assert said(skf.estimate(MODEL, SENSORS, record, [FORCE], **options), *expected)
