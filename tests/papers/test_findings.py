"""Each paper's main findings, from the studies of ``benchmarks.papers`` at a small size."""

import pytest

from benchmarks.papers import aucejo, ghibaudo, ghibaudo_plate, liu, nguyen, niu


def test_generalized_alpha_wins_at_a_coarse_step_only_on_its_own_truth():
    row = aucejo.time_steps(5, steps=[1.0])["1"]
    assert row["G-alpha, ours"] < row["ZOH, ours"] / 2
    assert row["G-alpha, exact truth"] > 1.5 * row["ZOH, exact truth"]


def test_the_akf_needs_an_accelerometer_at_every_force():
    others = ["velocity, G-alpha", "displacement, G-alpha", "non-collocated", "under-determined"]
    table = aucejo.layouts(1, [5, 11, 20], ["acceleration, G-alpha", *others])
    assert table["acceleration, G-alpha"]["E, %"] < 2
    assert table["acceleration, G-alpha"]["plateau"]
    assert min(table[label]["E, %"] for label in others) > 50
    assert table["non-collocated"]["late, ms"] > 1
    assert not table["non-collocated"]["plateau"]


def test_displacements_limit_the_drift_and_real_ones_do_so_best():
    case = aucejo.Case(rate=2500, duration=0.5)
    table = aucejo.drift(5, case)
    alone, dummy, real = (
        table[label]["E, %"]
        for label in (
            "acceleration alone",
            "dummy displacements, the paper's sf = 3.78e15",
            "real displacements, each row's own variance",
        )
    )
    assert real < dummy < alone / 5


def test_cbf_beats_the_papers_error_on_truth_with_more_modes_than_its_model():
    for name, printed in ghibaudo.PRINTED.items():
        case = ghibaudo.beam_case(name, duration=0.1, truth_modes=200)
        paper = printed[ghibaudo.FILTERS.index("CBF")][0]
        assert ghibaudo.global_error("CBF", case, hold="foh") < paper, name


def test_states_are_right_even_where_the_force_drifts():
    case = ghibaudo.beam_case("T1", duration=0.2, truth_modes=53)
    estimate = ghibaudo.estimator("AKF", case, keep_states=True, **ghibaudo.PLATEAU).run(
        case.record.values
    )
    assert ghibaudo.scores(estimate.forces, case.truth)[0] > 50
    row = ghibaudo.state_row((None, None), case, estimate)
    assert max(row["displacement, ours"], row["velocity, ours"]) < 5


def test_on_the_plate_the_sparse_filter_finds_the_hit_and_the_others_lose_it():
    trial = ghibaudo_plate.hit(0)
    errors = {m: ghibaudo_plate.route_scores(trial, m, 8192, "foh") for m in ("CBF", "CDKF", "AKF")}
    _, peak, correlation = errors.pop("CBF")
    assert abs(peak) < 5
    assert correlation > 99
    assert all(correlation < 90 for *_, correlation in errors.values())


def test_a_sine_fit_gets_the_cubic_chains_amplitude_to_a_thousandth():
    run = nguyen.cubic("GDF", 100, 0.25)
    assert nguyen.harmonic_errors(nguyen.fit_sine, run.force, run.rate)[0] < 0.1


def test_nguyens_errors_are_those_of_the_fft_whatever_the_filter():
    table = nguyen.accuracy(nguyen.linear, 10, 2.0, ["MVU", "DKF", "AKF"])
    for row in table.rows.values():
        assert row["F0, ours"] == pytest.approx(3.89, abs=0.02)
        assert row["ω0, ours"] == pytest.approx(0.25, abs=0.005)


def test_the_mvus_smaller_error_comes_from_reading_the_increments():
    table = nguyen.long_record(10, 4.0)
    for column in ("F0, N", "F0, %", "ω0, rad/s"):
        printed = table["paper"][column]
        assert table["ours, FFT of the increments"][column] == pytest.approx(printed, rel=0.03)


def test_four_modes_give_a_white_force_only_if_the_truth_has_four_too():
    table = liu.frame_and_cantilever(1, 2.0)
    assert table["paper's method, exact step"]["frame, white: force"] > 100
    assert table["the same, truth cut to the filter's modes"]["frame, white: force"] < 10
    assert table["`gdf`, 30 modes, accelerometer at the load"]["frame, white: force"] < 10
    assert table["`mkf-ui`, weighted projection"]["cantilever: force"] < 3


def test_strain_gauges_stop_the_drift_and_the_correlation_hardly_matters():
    short, long = niu.error_variances(20, 12), niu.error_variances(20, 120)
    for column in ("force 1, ours", "force 2, ours"):
        # The variance of a random walk grows as its length.
        assert 5 < long["RTSF"][column] / short["RTSF"][column] < 20
        assert long["KF-UI"][column] == pytest.approx(short["KF-UI"][column], rel=0.03)
        for name in ("RTSF", "KF-UI"):
            assert long[f"G-{name}"][column] == pytest.approx(long[name][column], rel=1e-3)
    assert long["KF-UI"]["force 2, ours"] == pytest.approx(4.0**2 * 5e-3, rel=0.1)


def test_only_strain_gauges_correct_a_wrong_initial_state():
    table = niu.wrong_start(10)
    assert table["G-RTSF"]["at 10 s"] == pytest.approx(-2)
    assert table["G-KF-UI"]["at 1 s"] == pytest.approx(0, abs=1e-9)
    assert table["G-RTSF, told the true start"]["at 10 s"] == pytest.approx(0, abs=1e-9)


def test_a_bias_costs_mass_times_bias_with_strain_gauges_and_grows_without():
    table = niu.bias(120)
    assert table["G-KF-UI"]["at 120 s"] == pytest.approx(4.0 * 0.01, rel=0.1)
    assert table["G-RTSF"]["at 120 s"] == pytest.approx(2 * table["G-RTSF"]["at 60 s"], rel=0.01)
