"""The command "calibrate", and cases whose model is a saved one."""

import json
import shutil
from pathlib import Path

import pytest

import structkf as skf

DRAWN = """
[structure]
kind = "beam"
length = 1.2
width = 0.04
height = 0.006
material = "steel"
supports = ["clamped", "free"]
[modes]
count = 8
damping = 0.01
"""
SAVED = '[structure]\nkind = "saved"\nfile = "model.h5"\n'
SENSOR = '[[sensors]]\nname = "a{0}"\nquantity = "acceleration"\nat = [0.{0}]\n'
REST = (
    "".join(map(SENSOR.format, (21, 52, 83, 97)))
    + """
[[forces]]
name = "hammer"
[data]
file = "later.csv"
sample_rate = 2000
[simulation]
duration = 0.4
snr = 40
[simulation.structure]
height = 0.00612
[simulation.modes]
count = 20
"""
)
RELEASED = Path(__file__).parents[1] / "released/0.1.0/saved"


@pytest.fixture
def taps(run):
    Path("drawn.toml").write_text(DRAWN + REST)
    Path("saved.toml").write_text(SAVED + REST)
    for seed, (name, at) in enumerate({"one": 0.4, "two": 1.05, "later": 0.67}.items()):
        run("simulate", "drawn.toml", "--at", at, "--seed", seed, "--out", f"{name}.csv")


def test_a_case_is_calibrated_saved_used_and_continued(run, taps):
    run("simulate", "drawn.toml", "--at", 0.3, "--snr", -60, "--out", "noise.csv")
    said = run("calibrate", "drawn.toml", "one.csv", "noise.csv", "--out", "model.h5")
    assert "1 record, with 1 left out" in said and "fixed the scale" in said and "tap" in said
    page = Path("model.html").read_text(encoding="utf-8")
    assert "noise.csv" in page and "As drawn" in page and "could not be drawn" not in page

    more = "calibrate", "saved.toml", "two.csv", "--out", "model.h5", "--json", "--no-report"
    facts = json.loads(run(*more))
    assert facts["records"] == 2 and not Path("model.html").exists()
    assert facts["frequency_std"][4] < facts["frequency_std_before"][4]
    drawn, saved = (json.loads(run("modes", f"{c}.toml", "--json")) for c in ("drawn", "saved"))
    assert saved["frequencies"] == facts["frequencies"]
    assert saved["frequencies"][4] == pytest.approx(1.02 * drawn["frequencies"][4], rel=0.002)

    run("estimate", "saved.toml", "--out", "out", "--no-report")
    summary, true = json.loads(Path("out/summary.json").read_text()), skf.read_record("later.csv")
    assert summary["forces"][0]["at"] == pytest.approx([0.67], abs=0.002)
    assert summary["forces"][0]["peak"] == pytest.approx(true.values[:, -1].max(), rel=0.02)
    assert not summary["warnings"] and json.loads(run("check", "saved.toml", "--json"))["expected"]
    assert "saved model lacks" in run("simulate", "saved.toml", "--out", "x.csv", status=2)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["one.csv", "--out", "drawn.toml"], "HDF5"),
        (["one.csv", "--out", "one.csv/model.h5"], "Cannot write"),
        (["one.csv", "model.h5", "--out", "model.h5"], "replace the record"),
        (["one.csv", "three.csv", "--out", "model.h5"], '"three.csv" does not exist'),
        (["one.csv", "short.csv", "--out", "model.h5"], '"short.csv": Sensor "a21"'),
    ],
)
def test_bad_input_is_named_and_the_earlier_model_stays(run, taps, arguments, said):
    Path("model.h5").write_text("earlier")
    Path("short.csv").write_text(Path("one.csv").read_text().replace("a21", "other"))
    assert said in run("calibrate", "drawn.toml", *arguments, status=2)
    assert Path("model.h5").read_text() == "earlier"


def test_a_saved_structure_is_reduced_as_the_case_says(run):
    chain = skf.Chain([1.0] * 3, 4e4, 8.0)
    skf.save({"chain": chain, "note": "as drawn"}, "model.h5")
    Path("case.toml").write_text(SAVED + "[modes]\ncount = 2\n")
    found = json.loads(run("modes", "case.toml", "--json"))["frequencies"]
    assert found == pytest.approx(skf.modal_model(chain).frequencies[:2])


def test_a_file_that_holds_something_else_is_refused_by_name(run):
    shutil.copy(RELEASED / "layout.h5", "model.h5")
    Path("case.toml").write_text(SAVED)
    assert 'model.h5" holds a Layout' in run("modes", "case.toml", status=2)


def test_a_measured_model_of_the_first_release_serves_a_case_but_is_not_calibrated(run):
    model = skf.load(RELEASED / "measured.h5").model
    skf.save(model, "model.h5")
    Path("case.toml").write_text(SAVED + REST)
    assert json.loads(run("modes", "case.toml", "--json"))["frequencies"] == list(model.frequencies)
    assert skf.read_case("case.toml").forces[0].name == "hammer"
    assert "no drawing" in run("calibrate", "case.toml", "a.csv", "--out", "new.h5", status=2)
