"""From a deck that CalculiX solves to a report, by the commands alone."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import structkf as skf
from structkf.viz.scenes.motion import _most_stressed_axis
from tests.io.solvers.calculix import bar, needs_ccx

pytestmark = needs_ccx

STRUCTURE = '[structure]\nkind = "modes"\nfile = "model.frd"\n'
UNITS = 'units = "mm-tonne"\n'
REST = """material = "steel"
[modes]
damping = 0.01
[data]
file = "record.csv"
sample_rate = 16000
[[sensors]]
name = "u"
quantity = "acceleration"
at = [0.2, 0.01, 0.002]
direction = [0, 0.6, 0.8]
[[sensors]]
name = "v"
quantity = "acceleration"
at = [0.2, 0.01, 0.002]
direction = [0, -0.8, 0.6]
[[sensors]]
name = "e"
quantity = "strain"
at = [0.03, 0.004, 0.002]
[[forces]]
name = "hit"
at = [0.13, -0.012, 0.002]
direction = "-z"
[[virtual]]
name = "s"
quantity = "stress"
at = [0.03, 0.004, 0.002]
[placement]
types = [{ quantity = "strain", direction = "y" }]
"""


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    return bar("S8R", 8, width=40).modes(tmp_path_factory.mktemp("strip"), 5)


@pytest.fixture
def case(run, solved):
    shutil.copy(solved, "model.frd")
    Path("case.toml").write_text(STRUCTURE + UNITS + REST)
    return "case.toml"


def test_a_hit_on_a_shell_is_estimated_with_its_stress_and_reported(run, case):
    run("simulate", case, "--duration", 0.05, "--snr", 50)
    assert json.loads(run("check", case, "--json"))["observable"]
    run("estimate", case, "--out", "out")
    record, result = skf.read_record("record.csv"), skf.load("out/result.h5")
    true = dict(zip(record.names, record.values.T, strict=True))
    assert result.forces[0].peak == pytest.approx(true["hit"].max(), rel=0.05)
    # Near its clamp a wide strip is between a beam, with E, and a plate, with E / (1 - nu^2).
    modulus = result.virtual[0].values @ true["e"] / (true["e"] @ true["e"])
    assert 1 < modulus / skf.STEEL.youngs_modulus < 1 / 0.91
    assert "hit" in Path("out/report.html").read_text(encoding="utf-8")
    assert _most_stressed_axis(result.model, np.eye(5)[0]) == "x"


def test_gauges_are_placed_where_they_lie_in_the_surface(run, case):
    run("place", case, "--count", 3, "--out", "layout.toml")
    for sensor in tomllib.loads(Path("layout.toml").read_text())["sensors"]:
        assert abs(sensor["at"][2]) == pytest.approx(0.002) or sensor["at"][0] in (0, 0.2)


def test_inspect_needs_no_units(run, case):
    facts = json.loads(run("inspect", "model.frd", "--json"))
    assert (facts["kind"], facts["solver"], facts["modes"]) == ("modes", "CalculiX", 5)
    assert facts["cell_kinds"] == {"hexahedron20": 16}
    assert facts["extent"] == pytest.approx([200, 40, 4], rel=1e-12)


def test_no_units_a_cut_file_and_a_static_result_are_bad_input(run, case, tmp_path):
    Path("bare.toml").write_text(STRUCTURE + REST)
    assert "does not state its units" in run("modes", "bare.toml", status=2)
    Path("model.frd").write_bytes(Path("model.frd").read_bytes()[:-2000])
    assert "cut short" in run("modes", case, status=2)
    bar("C3D8", 2).solve(tmp_path, "*STATIC", "*CLOAD", "12, 3, 1.0", "*NODE FILE", "U")
    assert "a static analysis" in run("modes", case, status=2)
