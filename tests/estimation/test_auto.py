"""The tuning-free estimate, on truth from richer models and on measured records."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.auto_accuracy import few
from benchmarks.cases import liu
from benchmarks.cases.analytic import pinned_beam
from benchmarks.cases.beam import beam_case
from benchmarks.cases.laboratory import plate_hits
from benchmarks.cases.loadings import (
    ACCELEROMETERS,
    FORCE,
    HIT,
    LOADINGS,
    OTHER,
    plate_trial,
    spoiled,
    together,
)
from benchmarks.cases.trial import Trial, simulated
from structkf.channels import Accelerometer, Force, StrainGauge
from structkf.estimation.run import estimate
from structkf.fem.chain.chain import Chain
from structkf.filters.metrics import correlation, global_relative_error, relative_error
from structkf.modal.identification.identify import identify
from structkf.modal.reduction import modal_model
from structkf.record import Record
from structkf.statespace.signals import Hammer, Noise
from tests.diagnosed import codes


def run(trial, **options):
    result = estimate(*trial.inputs, **options)
    return result, *trial.estimated(result)


@pytest.mark.parametrize(
    ("name", "error", "said"),
    [
        ("hit", 0.005, "start at rest"),
        ("hit, one sensor", 0.015, "a hit at 0.05"),
        ("hit, strain gauges", 0.01, "static share"),
        ("hit, frequencies 2 % off", 0.03, "corrected the frequencies"),
        ("hit, already ringing", 0.01, "begins in motion"),
        ("hit, biased sensors", 0.01, "slowly changing bias"),
        ("hit, gaps", 0.01, "missing readings"),
        ("hit, known shaker", 0.03, "stands out"),
        ("four hits", 0.03, "stands out"),
        ("two hits, 14 candidates", 0.015, '"f" and "g" acted'),
        ("sine, already running", 0.01, "tones"),
        ("sine and hit", 0.01, "tones"),
        ("random, 300-400 Hz", 0.05, "a lasting load"),
        ("slow press", 0.01, "start at rest"),
    ],
)
def test_the_same_defaults_serve_every_kind_of_load_and_record(name, error, said):
    trial = LOADINGS[name](0)
    result, forces, _ = run(trial)
    assert relative_error(forces, trial.truth) < error
    assert said in " ".join(result.choices)
    assert not result.warnings


def test_idle_candidates_are_exactly_zero_with_a_band():
    case = beam_case("T3", duration=0.2)
    result, forces, std = run(Trial(pinned_beam(), case.sensors, case.record, case.forces, None))
    assert result.settings["active"] == ("f5",) == (result.forces[0].name,)
    assert global_relative_error(forces, case.truth) < 0.003
    assert global_relative_error(forces, case.truth, entrywise=True) < 0.01
    assert not np.delete(forces, 1, axis=1).any()
    assert (std > 0).all() and (np.delete(std, 1, axis=1) < 0.1).all()
    assert 0.01 < std[:, 1].max() / forces.max() < 0.05  # the doubt about gains and mass


def test_a_hit_beyond_the_last_sensor_is_told_from_its_neighbours():
    trial = few(1002)
    assert min(sensor.at for sensor in trial.sensors) > trial.loads[5].at
    result, forces, _ = run(trial)
    assert result.settings["active"] == ("f5",)
    assert global_relative_error(forces, trial.truth, entrywise=True) < 0.03


def test_a_smooth_hit_has_no_bias_from_the_first_order_hold():
    # Straight lines between the samples would make this peak 0.7 % too high.
    trial = plate_trial(replace(HIT, width=1e-3), snr=60, duration=0.15)
    assert run(trial)[1].max() == pytest.approx(trial.truth.max(), rel=1e-3)


def test_lius_frame_is_recovered_with_four_of_its_thirty_modes():
    trial = liu.frame(duration=3)
    assert relative_error(run(trial)[1], trial.truth) < 0.04


@pytest.mark.parametrize(("force", "mass", "time"), [(1e9, 1e6, 1e3), (1e-9, 1e-3, 1e-3)])
def test_the_estimate_does_not_depend_on_units(force, mass, time):
    def estimated(force, mass, time):
        chain = Chain([mass] * 3, 4e3 * mass / time**2, 2 * mass / time)
        hit = {"f": Hammer(peak=force, time=0.3 * time, width=0.03 * time)}
        sensors = [Accelerometer("a", 3), StrainGauge("s", 1)]
        timing = {"rate": 200 / time, "duration": 3 * time, "seed": 0}
        trial = simulated(chain, modal_model(chain), sensors, [Force("f", 2)], hit, **timing)
        return np.array(run(trial)[1:]) / force

    np.testing.assert_allclose(estimated(force, mass, time), estimated(1, 1, time), atol=1e-5)
    # Mains hum and a channel's high-pass have their frequencies in Hz, on any structure.
    np.testing.assert_allclose(estimated(1, 1, time), estimated(1, 1, 1), atol=2e-3)


def test_a_free_chain_needs_no_modal_reduction_and_does_not_drift():
    chain, hit = Chain([1.0] * 3, 4e3, 2.0, grounded="none"), Hammer(peak=5, time=0.3, width=0.03)
    sensors = [Accelerometer("a", 3), Accelerometer("b", 1)]
    trial = simulated(
        chain, chain, sensors, [Force("f", 2)], {"f": hit}, rate=200, duration=5, seed=0
    )
    forces = run(trial)[1]
    assert relative_error(forces, trial.truth) < 0.03
    assert not forces[200:].any()


def test_a_static_load_at_the_start_is_found_and_its_assumption_is_said():
    chain, gust = Chain([4.5, 4.0], 4e3, 2.0), Noise(rms=0.5, bandwidth=2)
    sensors, load = [Accelerometer("a", 2), StrainGauge("s", 1)], {"f": lambda t: 2 + gust(t)}
    timing = {"rate": 100, "duration": 10, "lead": 5, "seed": 0}
    trial = simulated(chain, chain, sensors, [Force("f", 2)], load, **timing)
    result, forces, _ = run(trial)
    assert relative_error(forces, trial.truth) < 0.05
    assert codes(result) == ["starts-under-load"]


def test_a_gauge_that_swings_freely_at_the_start_is_no_static_load():
    chain, hit = Chain([4.5, 4.0], 4e3, 2.0), Hammer(peak=5, time=0.1, width=0.03)
    sensors = [Accelerometer("a", 2), StrainGauge("s", 1)]
    hits = {"f": together(hit, replace(hit, time=0.5))}
    timing = {"rate": 400, "duration": 0.8, "lead": 0.2, "seed": 0}
    trial = simulated(chain, chain, sensors, [Force("f", 2)], hits, **timing)
    gauge = trial.record.values[:, 1]
    assert abs(gauge.mean()) > 0.05 * gauge.std()  # which a constant force could have caused
    result, forces, _ = run(trial)
    assert relative_error(forces, trial.truth) < 0.05
    assert not result.warnings


def test_noise_alone_gives_no_force():
    trial = plate_trial(HIT, loads=[FORCE, OTHER], duration=0.15)
    for seed in range(5):
        draw = np.random.default_rng(seed).standard_normal
        result, forces, std = run(spoiled(trial, lambda y, draw=draw: 3 + draw(y.shape)))
        assert not forces.any() and (std > 0).all()
        assert result.settings["active"] == ()
        assert codes(result) == ["no-force"]


def test_a_hit_elsewhere_than_given_is_called_doubtful():
    trial = replace(plate_trial(HIT, duration=0.2), loads=[replace(OTHER, name="f")])
    assert {"poor-fit", "force-misplaced"} & set(codes(run(trial)[0]))


def test_a_loud_record_that_no_listed_force_explains_is_not_called_noise():
    sensors = [Accelerometer(f"a{i}", x) for i, x in enumerate([0.42, 1.07, 1.78, 2.6])]
    hit, timing = {"f": Hammer(peak=20, time=0.5, width=0.05)}, {"rate": 400, "duration": 2.5}
    beam = pinned_beam(14)
    trial = simulated(beam, beam, sensors, [Force("f", 1.07)], hit, seed=0, snr=30, **timing)
    result = run(replace(trial, loads=[Force("f", 1.5)]))[0]
    assert codes(result)[0] in ("signal-unexplained", "poor-fit")


@pytest.mark.parametrize("struck", ["f", "g"])
def test_mirror_candidates_are_both_named_and_their_bands_hold_the_truth(struck):
    sensors = [Accelerometer(f"a{i}", (x, 0.18)) for i, x in enumerate([0.1, 0.21, 0.32])]
    loads = [Force("f", (0.13, 0.25)), Force("g", (0.13, 0.11)), Force("h", (0.3, 0.2))]
    trial = plate_trial({struck: HIT}, sensors=sensors, loads=loads, duration=0.15)
    result, forces, std = run(trial)
    (warning,) = result.warnings
    assert '"f"' in warning and '"g"' in warning and '"h"' not in warning
    peak = trial.truth.sum(axis=1).argmax()
    assert (np.abs(forces - trial.truth)[peak] < 1.96 * std[peak]).all()
    assert std[peak, 2] < 0.01 * HIT.peak


@pytest.mark.parametrize("stays", [True, False])
def test_accelerometers_doubt_a_load_that_stays_but_not_a_soft_hit(stays):
    def weight(time):
        return 10 * (1 + np.tanh((time - 0.1) / 0.002))

    trial = plate_trial(weight if stays else Hammer(peak=20, time=0.1, width=0.01), snr=40)
    result, _, std = run(trial)
    assert ("force-level-uncertain" in codes(result)) == stays
    assert std[-1] > 20 / 3 if stays else std[-1] < 0.1


def test_a_measured_model_chooses_among_its_calibrated_points():
    def calibration(load):
        trial = plate_trial({load.name: HIT}, loads=[load], snr=50, sensors=sensors, **timing)
        return Record(
            np.hstack([trial.record.values, trial.truth]), 2048, ["a0", "a1", "a2", load.name]
        )

    sensors, timing = ACCELEROMETERS[:3], {"rate": 2048, "duration": 1.0, "finer": 32}
    model = identify({load: calibration(load) for load in (FORCE, OTHER)}, sensors)
    hit = {"g": Hammer(peak=7, time=0.2, width=2.5e-3)}
    trial = plate_trial(hit, 1, loads=[FORCE, OTHER], sensors=sensors, **timing)
    result, forces, _ = run(replace(trial, model=model))
    assert result.settings["active"] == ("g",)
    assert relative_error(forces, trial.truth) < 0.05


@pytest.mark.shared_data
def test_a_measured_double_hit_is_recovered_from_a_single_hits_calibration(shared_data):
    trial = plate_hits(shared_data)
    force, truth = run(trial)[1][300:1000, 0], trial.truth[300:1000, 0]
    assert force[150:210].max() == pytest.approx(truth[150:210].max(), rel=0.15)
    assert correlation(force, truth) > 0.9
    assert relative_error(force, truth) < 0.15


@pytest.mark.shared_data
def test_a_measured_double_hit_has_its_main_peak(shared_data):
    trial = plate_hits(shared_data)
    assert run(trial)[1].max() == pytest.approx(trial.truth.max(), rel=0.03)
