import json
import re
import time
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import structkf as skf
from structkf.cli.main import main
from structkf.cli.terminal import working
from structkf.filters.registry import METHODS
from structkf.workflow.examples import KINDS
from tests.io.examples import example_result
from tests.viz.examples import pressed, slapped, vibrated

ESTIMATE = ("estimate", "case.toml", "--out", "out", "--no-report")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_text())


def test_the_demo_finds_its_hit_and_writes_every_output(run):
    out = run("demo", "--out", "demo")
    (force,) = summary("demo")["forces"]
    assert "30 N at (0.263, 0.137)" in out
    assert str(Path("demo", "report.html")) in out
    assert np.linalg.norm(np.subtract(force["at"], (0.263, 0.137))) < 2e-3  # as its sensors are
    assert abs(force["peak"] - 30) < min(1.96 * force["peak_std"], 0.03 * 30)
    assert summary("demo")["warnings"] == summary("demo")["diagnostics"] == []
    assert "data:image/" in Path("demo/report.html").read_text(encoding="utf-8")
    run("view", "demo", "--png", "map.png")
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")


def test_a_listed_force_of_unknown_direction_is_estimated_checked_and_shown_but_not_simulated(
    run, beam, capsys
):
    edit(beam, 'name = "hammer"', 'name = "hammer"\ndirection = "unknown"')
    assert "Its direction is (0.00, 0.00, 1.00) within" in run(*ESTIMATE)
    assert summary()["forces"][0]["cone"] > 0
    assert main(["check", "case.toml", "--report", "check.html"]) == 0
    assert 'Force "hammer" has an unknown direction' in capsys.readouterr().err
    assert "could not be drawn" not in Path("check.html").read_text(encoding="utf-8")
    run("view", "case.toml", "--png", "case.png")
    refusal = run("simulate", "case.toml", "--out", "new.csv", status=2)
    assert 'Force "hammer" has the direction "unknown", and a simulation' in refusal


def test_a_force_of_unknown_direction_is_searched_for(run, beam):
    edit(beam, "[[forces]]  ", "#")
    edit(beam, 'name = "hammer"\nat = [0.43]', "")
    edit(beam, "[estimator]\n", '[estimator]\ndirection = "unknown"\n')
    run(*ESTIMATE)
    (force,) = summary()["forces"]
    assert force["at"] == pytest.approx([0.43], abs=0.005) and force["cone"] > 0
    assert force["direction"] == pytest.approx([0, 0, 1], abs=0.05)


@pytest.mark.parametrize(
    ("example", "said"),
    [
        (slapped, "centre at (0.12 +/- 0.02, 0.20 +/- 0.02) m.\n  Its width is 15.0 +/- 2.0 mm"),
        (pressed, "All pressures together: peak 36.0 +/- 1.0 N (95 %) at 0.025 s"),
    ],
)
def test_the_terminal_gives_the_extent_of_spread_loads(run, beam, monkeypatch, example, said):
    monkeypatch.setattr("structkf.estimation.run.estimate", lambda *_, **__: example())
    assert said in run(*ESTIMATE)


def test_looser_tolerances_widen_the_band_and_compare_accepts_them(run, beam):
    run(*ESTIMATE)
    usual = summary()["forces"][0]
    with Path("case.toml").open("a") as file:
        file.write("\n[estimator.tolerances]\ngain = 0.3\nmass = 0.2\nstiffness = 0.2\n")
    run(*ESTIMATE)
    loose = summary()["forces"][0]
    assert loose["peak_std"] > 2 * usual["peak_std"]
    (row,) = json.loads(run("compare", "case.toml", "--methods", "auto", "--json"))["methods"]
    assert row["peak"] == pytest.approx(loose["peak"], rel=1e-7)


def test_the_terminal_has_the_clearest_facts_and_the_files_have_all(run, beam, monkeypatch):
    result = example_result()
    monkeypatch.setattr("structkf.estimation.run.estimate", lambda *_, **__: result)
    out = run(*ESTIMATE)
    assert "sensors 60 %, structure 25 %, place 10 %, noise 5 %\n" in out
    assert "The left end resists rotation by 24 +/- 5 EI/L." in out and "weighs 10 +/- 4 g" in out
    assert "right end" not in out and "sensitivity" not in out
    assert summary()["forces"][0]["budget"] == result.forces[0].budget
    assert len(summary()["learned"]) == 4
    assert summary()["learned"][3] == {
        "kind": "sensor-mass",
        "name": "a1",
        "value": 0.01,
        "std": 0.002,
        "unit": "kg",
        "text": 'Sensor "a1" weighs 10 +- 4 g.',
    }
    assert skf.load("out/result.h5").learned == result.learned


def test_estimate_keeps_the_contract(run, beam):
    record = pd.read_csv("record.csv")
    record.iloc[:, 0] += 5
    record.to_csv("later.csv", index=False)
    run(*ESTIMATE, "--data", "later.csv")
    forces, (force,) = pd.read_csv("out/forces.csv"), summary()["forces"]
    assert list(forces) == ["time", "hammer", "hammer_std"]
    np.testing.assert_allclose(forces["time"], record.iloc[:, 0], atol=1e-9)
    assert skf.relative_error(forces["hammer"], record.iloc[:, -1]) < 0.02
    assert (summary()["method"], force["name"], force["at"]) == ("auto", "hammer", [0.43])
    assert force["peak_time"] == pytest.approx(5.02, abs=1e-4)
    assert skf.load("out/result.h5").forces[0].peak == force["peak"]
    run("export", "out", "forces.mat")
    assert json.loads(run("inspect", "forces.mat", "--json"))["samples"] == 1000


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"mkf-ui"}))
def test_every_method_runs_with_no_further_keys(run, beam, method):
    run(*ESTIMATE, "--method", method)
    assert summary()["method"] == method
    assert summary()["forces"][0]["peak"] == pytest.approx(20, rel=0.08)


def test_filter_options_are_keys_of_the_case(run, beam):
    keys = 'force_variance = 4.0\nsmooth = true\ndiscretization = "generalized-alpha"'
    edit(beam, 'method = "auto"', f'method = "akf"\nspectral_radius = 0.9\n{keys}')
    run(*ESTIMATE)
    assert (summary()["settings"]["force_variance"], summary()["settings"]["smooth"]) == (4, True)
    run(*ESTIMATE, "--method", "gdf")
    assert "force_variance" not in summary()["settings"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"record.csv"', '"absent.csv"', "absent.csv"),
        ("length =", "lenght =", '[structure] has no key "lenght". Did you mean "length"?'),
        ("[0.71]", "[710]", 'Sensor "a3" at (710) m lies 709 m outside the beam'),
        ('name = "a4"', 'name = "a4"\nchannel = "b7"', 'Sensor "a4" needs the channel "b7"'),
        ("height = 0.006", "height = -0.006", "[structure] height must be positive"),
        ("density = 7850", "", 'needs the key "density"'),
        ("length = 1.2", "", '[structure] needs the key "length"'),
        ("length = 1.2", 'length = "1.2"', 'length must be a number, but it is "1.2"'),
        ('kind = "beam"', 'kind = "bean"', 'Did you mean "beam"?'),
        ('"acceleration"', '"accelleration"', '[[sensors]] "a1" quantity cannot be'),
        ('name = "a4"', 'name = "a3"', 'Sensor "a3" is defined 2 times'),
        ('method = "auto"', 'method = "kalman"', 'There is no method "kalman"'),
        ('method = "auto"', "force_varience = 1", 'Did you mean "force_variance"?'),
        ("version = 1", "version = 2", "Upgrade structkf"),
        ('"record.csv"', '"C:\\Users\\record.csv"', "'single quotes'"),
    ],
)
def test_bad_input_gives_status_2_one_message_and_leaves_results_whole(
    run, beam, old, new, message
):
    Path("out").mkdir()
    Path("out/forces.csv").write_text("earlier")
    edit(beam, old, new)
    (line,) = run(*ESTIMATE, status=2).splitlines()
    assert message in line
    assert [(f.name, f.read_text()) for f in Path("out").iterdir()] == [("forces.csv", "earlier")]


def test_a_negative_thickness_and_a_missing_case_give_status_2(run):
    assert "no such file" in run(*ESTIMATE, status=2)
    run("init", "plate")
    edit(Path("case.toml"), "thickness = 0.003", "thickness = -0.003")
    assert "thickness must be positive, but it is -0.003" in run("modes", "case.toml", status=2)


def test_a_terminal_is_shown_the_stage_of_the_estimate(beam, capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("FORCE_COLOR", "1")
    with working("Estimating") as progress:
        skf.read_case("case.toml").estimate(progress=progress)
    shown = capsys.readouterr().err
    assert shown.index("Estimating") < shown.index("Surveying") < shown.index("Fitting")


def test_a_pipe_is_told_of_long_work_and_not_of_short(capsys, monkeypatch):
    with working("Reading"):
        pass
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr("structkf.cli.terminal._QUIET_SECONDS", 0.01)
    told, deadline = "", time.monotonic() + 20
    with working("Estimating") as progress:
        progress(3, 4, "Fitting")
        while "Fitting" not in told and time.monotonic() < deadline:
            time.sleep(0.02)
            told += capsys.readouterr().err
    assert "Fitting: 75 % (" in told


def test_the_terminal_gives_a_lasting_load_by_its_rms(run, beam, monkeypatch):
    monkeypatch.setattr("structkf.estimation.run.estimate", lambda *_, **__: vibrated())
    out = run(*ESTIMATE)
    assert out.startswith("shaker at 1 m: rms 21.2 +/- 1.0 N (95 %)")
    assert "its power is at 200 Hz" in out
    assert "weld: damage-equivalent range 217 +/- 12 MPa for 1 cycle" in out


def test_view_draws_a_case_that_has_no_record_yet(run):
    run("init", "plate")
    run("view", "case.toml", "--png", "set-up.png")
    with Image.open("set-up.png") as image:
        red, green, _ = np.asarray(image.convert("RGB"), int)[100:-100, 200:-200].T
    assert np.count_nonzero(green - red > 60) > 1000  # the sensors
    assert "one picture" in run("view", "case.toml", "--gif", "a.gif", status=2)
    edit(Path("case.toml"), "at = [0.", "at = [7.")
    assert "outside the plate" in run("view", "case.toml", "--png", "set-up.png", status=2)


def test_a_failed_estimate_gives_status_1(run, beam, monkeypatch):
    def diverge(*_, **__):
        raise skf.EstimationError("It diverged.")

    monkeypatch.setattr("structkf.estimation.run.estimate", diverge)
    assert run(*ESTIMATE, status=1) == "Error: It diverged.\n"
    assert not Path("out").exists()


def test_a_failed_report_loses_no_estimate_and_leaves_no_stale_page(run, beam, monkeypatch):
    Path("out").mkdir()
    Path("out/report.html").write_text("of an earlier estimate")
    monkeypatch.setattr("structkf.viz.report", lambda *_, **__: 1 / 0)
    run(*ESTIMATE[:-1])
    assert {f.name for f in Path("out").iterdir()} == {"forces.csv", "summary.json", "result.h5"}


def test_no_command_overwrites_a_users_case_or_record(run, beam):
    before = beam.read_text(), Path("record.csv").read_text()
    assert "--force" in run("init", "plate", status=2)
    assert "--out" in run("simulate", "case.toml", status=2)
    assert "--out" in run("demo", "--out", ".", status=2)
    assert "--out" in run("place", "case.toml", "--count", 2, "--out", "case.toml", status=2)
    assert (beam.read_text(), Path("record.csv").read_text()) == before


@pytest.mark.parametrize("kind", KINDS)
def test_every_template_is_a_valid_case(run, kind):
    run("init", kind)
    assert len(skf.read_case("case.toml").sensors) >= 2


def test_modes_gives_the_closed_form_frequencies(run):
    run("init", "beam")
    first = np.pi / (2 * 1.2**2) * 0.006 * np.sqrt(210e9 / (12 * 7850))
    found = json.loads(run("modes", "case.toml", "--json"))["frequencies"]
    np.testing.assert_allclose(found, first * np.arange(1, 15) ** 2, rtol=5e-4)


def test_check_sees_that_a_displacement_sensor_cures_drift(run, beam):
    assert json.loads(run("check", "case.toml", "--json"))["stability"] == "marginal"
    edit(beam, '"a1"', '"a1"\nunit = "mm"')
    edit(beam, '"acceleration"', '"displacement"')
    verdict = json.loads(run("check", "case.toml", "--json", "--report", "check.html"))
    assert verdict["stability"] == "stable"
    assert all(
        verdict[key] for key in ("observable", "controllable", "directly_invertible", "unique")
    )
    assert Path("check.html").stat().st_size > 10_000


def test_check_leads_with_the_expected_errors_under_the_cases_tolerances(run, beam):
    assert re.match(r"Of a typical hit, expect .*its force to [\d.]+ %", run("check", "case.toml"))
    usual = json.loads(run("check", "case.toml", "--json"))["expected"]["hit"]["force"]["median"]
    beam.write_text(beam.read_text() + "[estimator.tolerances]\ngain = 0.2\n")
    loose = json.loads(run("check", "case.toml", "--json"))["expected"]["hit"]["force"]["median"]
    assert loose > 2 * usual


def test_place_meets_an_accuracy_or_refuses_it(run, beam):
    layout = json.loads(run("place", "case.toml", "--accuracy", "20 mm", "--json"))
    assert layout["margins"][-1] <= layout["accuracy"] == 0.02
    beam.write_text(beam.read_text() + '[placement]\naccuracy = "1 %"\ncount = 3\nsize = 0.02\n')
    assert "The best holds" in run("place", "case.toml", status=2)


def test_placed_sensors_can_be_pasted_into_a_case(run, beam):
    beam.write_text(
        beam.read_text() + '[placement]\nfixed = ["a1"]\nkeep_out = [{box = [0.3, 0.9]}]'
    )
    run("place", "case.toml", "--count", 3, "--out", "sensors.toml", "--report", "layout.html")
    block = Path("sensors.toml").read_text()
    places = [sensor["at"][0] for sensor in tomllib.loads(block)["sensors"]]
    assert places[0] == 0.17
    assert not any(0.3 < x < 0.9 for x in places)
    beam.write_text(beam.read_text().split("[[sensors]]")[0] + block)
    assert len(skf.read_case(beam).sensors) == 3


def test_compare_scores_against_the_records_own_force(run, beam):
    options = ("--methods", "auto,gdf,mkf-ui", "--json", "--report", "compare.html")
    found = json.loads(run("compare", "case.toml", *options))
    auto, gdf = found["methods"]
    assert auto["error"] < 0.02
    assert auto["error"] < gdf["error"]
    assert list(found["failures"]) == ["mkf-ui"]


def test_frf_inversion_runs_from_the_command_line_without_a_filters_settings(run, beam):
    beam.write_text(
        beam.read_text().split("[estimator]")[0]
        + '[estimator]\nmethod = "akf"\nsmooth = true\ndiscretization = "foh"\n'
    )
    run("estimate", "case.toml", "--out", "out", "--method", "frf-inversion")
    (force,) = summary()["forces"]
    assert summary()["method"] == skf.load("out/result.h5").method == "frf-inversion"
    assert force["peak"] == pytest.approx(20, rel=0.08)
    refusal = run(*ESTIMATE, "--method", "frf-inversion", "--chunked", status=2)
    assert '"frf-inversion" needs it whole. Name a filter' in refusal
    edit(beam, 'method = "akf"', 'method = "frf-inversion"')
    assert "Leave smooth out" in run(*ESTIMATE, status=2)


def test_a_simulated_record_has_the_columns_and_units_that_its_case_expects(run, beam):
    case = skf.read_case(beam)
    plain = case.record.readings(case.sensors)
    edit(beam, '"a1"', '"a1"\nchannel = 6\nunit = "g"')
    edit(beam, '"a2"', '"a2"\nchannel = "second"\nunit = "g"\nsensitivity = 0.1')
    run("simulate", "case.toml", "--duration", 0.1, "--out", "record.csv")
    case = skf.read_case(beam)
    np.testing.assert_allclose(case.record.readings(case.sensors), plain, rtol=1e-12)
    np.testing.assert_allclose(case.record.values[:, 6] * 9.80665, plain[:, 0], rtol=1e-12)


@pytest.mark.parametrize("method", ["akf", "mvu"])
def test_filtering_in_chunks_equals_filtering_at_once(run, beam, monkeypatch, method):
    monkeypatch.setattr("structkf.workflow.chunked._READ", 300)
    monkeypatch.setattr("structkf.workflow.chunked._KEPT", 128)
    keys = "measurement_variance = 0.01" + "\nforce_variance = 1.0" * (method == "akf")
    edit(beam, 'method = "auto"', f'method = "{method}"\n{keys}')
    beam.write_text(beam.read_text() + '[[virtual]]\nname = "e"\nquantity = "strain"\nat = 0.6')
    run(*ESTIMATE)
    run("estimate", "case.toml", "--out", "chunks", "--no-report", "--chunked")
    for name, columns in [("forces.csv", slice(None)), ("virtual.csv", slice(2))]:
        whole, chunks = (pd.read_csv(Path(f, name)).iloc[:, columns] for f in ("out", "chunks"))
        assert ((whole - chunks).abs().max() <= 1e-7 * whole.abs().max()).all()
        assert len(chunks) == 1000
    for key in ("peak", "peak_time", "rms"):
        assert summary("chunks")["forces"][0][key] == pytest.approx(summary()["forces"][0][key])
    assert skf.load("chunks/result.h5").forces[0].peak_time == pytest.approx(0.02, abs=2e-4)


@pytest.mark.shared_data
def test_a_laboratory_double_hit_is_found_from_one_calibration_hit(run, shared_data):
    from scipy.io import loadmat

    folder = shared_data / "measured" / "plate-hits"
    data = loadmat(folder / "Data_1_3.mat")["Data"]
    pd.DataFrame({"force": 0.0, **{f"r{i}": data[:, i] for i in range(1, 5)}}).to_csv(
        "responses.csv", index=False
    )
    sensors = "".join(
        f'[[sensors]]\nname = "a{i}"\nquantity = "acceleration"\nchannel = {i}\n'
        for i in range(1, 5)
    )
    Path("case.toml").write_text(f"""
[structure]
kind = "measured"
[[structure.calibration]]
file = '{folder / "Data_2_1.mat"}'
force = "hammer"
[[forces]]
name = "hammer"
channel = 0
[data]
file = "responses.csv"
sample_rate = 10000
{sensors}""")
    run(*ESTIMATE)
    found, truth = pd.read_csv("out/forces.csv")["hammer"].to_numpy(), data[:, 0]
    assert summary()["forces"][0]["peak"] == pytest.approx(truth.max(), rel=0.05)
    assert np.corrcoef(found[300:1000], truth[300:1000])[0, 1] >= 0.90
    assert "fits its calibration to" in summary()["choices"][0]


def test_simulate_takes_a_place_and_refuses_a_hit_after_the_end(run, beam):
    assert "after the record's end" in run(
        "simulate", beam, "--duration", 0.01, "--out", "s.csv", status=2
    )
    edit(beam, "[[forces]] ", "# ")
    edit(beam, 'name = "hammer"\nat = [0.43]', "")
    run("simulate", beam, "--at", 0.9, "--duration", 0.1, "--out", "record.csv")
    run(*ESTIMATE)
    assert summary()["forces"][0]["at"] == pytest.approx([0.9], abs=0.002)


def test_filtering_in_chunks_doubts_a_force_that_is_only_noise(run, beam):
    run("simulate", beam, "--duration", 0.1, "--snr", -30, "--out", "record.csv")
    run(*ESTIMATE, "--method", "gdf", "--chunked")
    assert "force-faint" in [found["code"] for found in summary()["diagnostics"]]


def test_the_terminal_shows_a_warning_with_its_code(run, capsys):
    Path("gap.csv").write_text("time [s],a1\n0,0.5\n0.01,\n0.02,0.7\n0.03,0.1\n")
    (found,) = json.loads(run("inspect", "gap.csv", "--json"))["diagnostics"]
    assert main(["inspect", "gap.csv"]) == 0
    assert capsys.readouterr().err == f"Warning: {found['message']} [readings-missing]\n"
