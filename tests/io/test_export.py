import csv
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import pyuff
import scipy.io

from structkf.errors import InputError
from structkf.fem.imported.nodal_body import NodalBody
from structkf.fem.mesh import Mesh
from structkf.io.export import export
from structkf.io.paraview import write_paraview
from structkf.io.records.read import read_record
from structkf.io.summary import write_summary
from structkf.io.tables import csv_writer, to_frame, write_forces_csv, write_record
from structkf.modal.model import ModalModel
from structkf.record import Record
from tests.diagnosed import raises_warning
from tests.io.examples import example_result
from tests.viz import examples


def read_csv(path):
    return pd.read_csv(path, engine="pyarrow")


def test_forces_csv_has_the_promised_columns_and_every_digit(tmp_path):
    result = example_result(("hammer", 'ré, "2"'), samples=40_000)
    write_forces_csv(result, tmp_path / "forces.csv")
    table = read_csv(tmp_path / "forces.csv")
    assert list(table) == ["time", "hammer", "hammer_std", 'ré, "2"', 'ré, "2"_std']
    assert (tmp_path / "forces.csv").read_bytes().startswith(b"time,hammer,hammer_std,")
    np.testing.assert_array_equal(table["time"], result.time)
    np.testing.assert_array_equal(table['ré, "2"'], result.forces[1].values)
    np.testing.assert_array_equal(table["hammer_std"], result.forces[0].std)


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1+1", "@SUM(A1)", "\t=1", "a;=1+1", "a\r=1"])
def test_no_cell_of_a_header_is_a_formula(tmp_path, name):
    write_forces_csv(example_result((name,)), tmp_path / "f.csv")
    with (tmp_path / "f.csv").open(newline="") as stream:
        header = next(csv.reader(stream))
    assert header[1].removeprefix("'") == name and header[1][0] in "'a"


def test_names_that_would_share_a_column_are_refused(tmp_path):
    with pytest.raises(InputError, match='called "f_std"'):
        write_forces_csv(example_result(("f", "f_std")), tmp_path / "f.csv")


def test_a_result_with_no_force_is_written_too(tmp_path):
    result = replace(example_result(()), virtual=())
    for name in ("f.csv", "f.json", "f.mat", "f.pvd"):
        export(result, tmp_path / name)
    assert read_csv(tmp_path / "f.csv").shape == (40, 1)
    assert json.loads((tmp_path / "f.json").read_text())["forces"] == []


def test_chunks_append_and_appear_only_at_the_end(tmp_path):
    rows = np.random.default_rng(0).normal(size=(9, 2))
    with csv_writer(tmp_path / "long.csv", ["time", "f"]) as append:
        for chunk in (rows[:4], rows[:0], rows[4:]):
            append(chunk)
        assert not (tmp_path / "long.csv").exists()
    np.testing.assert_array_equal(read_csv(tmp_path / "long.csv"), rows)


def test_the_summary_is_strict_json(tmp_path):
    write_summary(example_result(("=1+1", "weak")), tmp_path / "summary.json")
    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    first = summary["forces"][0]
    assert (summary["method"], summary["warnings"]) == ("auto", ["Prüfung: a doubt"])
    assert (first["name"], first["at"], first["peak"]) == ("=1+1", [0.25], 10)
    assert first["peak_time"] == 0.25 + 7 / 51_200 and first["at_std"] == [0.002]
    assert summary["sensors"][0]["whiteness"] is None and summary["virtual"][0]["peak"] == -1e-6


def test_a_written_record_reads_back(tmp_path):
    values = np.random.default_rng(1).normal(size=(50, 2))
    values[3, 1] = np.nan
    write_record(
        Record(values, 51_200, ["a 1", "f"], units=["g", "N"], start=2), tmp_path / "r.csv"
    )
    record = read_record(tmp_path / "r.csv")
    np.testing.assert_array_equal(record.values, values)
    assert (record.names, record.units, record.start) == (("a 1", "f"), ("g", "N"), 2)
    assert record.sample_rate == pytest.approx(51_200, rel=1e-9)


def test_csv_mat_and_pandas_agree_and_hold_the_virtual_sensors(tmp_path):
    result = example_result(("1st hit", "../x"))
    export(result, tmp_path / "r.CSV")
    export(result, tmp_path / "r.mat")
    frame = to_frame(result)
    pd.testing.assert_frame_equal(read_csv(tmp_path / "r.CSV").set_index("time"), frame)
    assert frame["root"].iloc[7] == -1e-6 and frame.attrs["units"]["root_std"] == "m/m"
    mat = scipy.io.loadmat(tmp_path / "r.mat", simplify_cells=True)
    assert [(f["name"], f["unit"]) for f in mat["forces"]] == [("1st hit", "N"), ("../x", "N")]
    np.testing.assert_array_equal(mat["forces"][1]["values"], frame["../x"])
    np.testing.assert_array_equal(mat["virtual"]["std"], frame["root_std"])


@pytest.mark.parametrize("rate", [51_200.0, 44_100.0, 3000.0])
def test_pyuff_reads_the_time_step_to_eight_digits(tmp_path, rate):
    result = example_result(samples=41, rate=rate)
    force = replace(result.forces[0], load=replace(result.forces[0].load, at="101Z-"))
    export(replace(result, forces=(force,)), tmp_path / "r.uff")
    sets = pyuff.UFF(str(tmp_path / "r.uff")).read_sets()
    assert [s["id1"] for s in sets] == ["hammer", "hammer_std", "root", "root_std"]
    assert (sets[0]["rsp_node"], sets[0]["rsp_dir"], sets[0]["abscissa_min"]) == (101, -3, 0.25)
    assert [s["ordinate_axis_units_lab"] for s in sets[::2]] == ["N", "m/m"]
    assert sets[0]["abscissa_inc"] == pytest.approx(1 / rate, rel=3e-8, abs=0)
    np.testing.assert_allclose(sets[2]["data"], result.virtual[0].values, rtol=1e-12)
    np.testing.assert_allclose(read_record(tmp_path / "r.uff").values[:, 0], force.values)


def test_a_time_base_that_uff_cannot_hold_is_named(tmp_path):
    result = example_result(rate=1024)
    with raises_warning("time-base-rounded"):
        export(replace(result, time=result.time + 1.7e9), tmp_path / "r.uff")


def frame_at(path, time):
    import pyvista

    reader = pyvista.get_reader(path)
    reader.set_active_time_value(time)
    return reader.time_values, reader.read()[0]


def test_vtk_reads_the_series_as_the_first_mode_of_the_beam(tmp_path):
    result = example_result(('a "hit" <&>',), samples=1000)
    export(result, tmp_path / "motion.pvd")
    times, grid = frame_at(tmp_path / "motion.pvd", result.forces[0].peak_time)
    assert len(times) <= 200 and (times[0], times[-1]) == (result.time[0], result.time[-1])
    mass = result.model.body.material.density * 1.5e-4
    mode = np.sqrt(2 / mass) * np.sin(np.pi * grid.points[:, :1]) * [0, 0, 1]
    np.testing.assert_allclose(abs(grid["velocity"]), 2 * np.sin(1.4) * mode, atol=1e-3)
    assert grid["force"][2].tolist() == [0, 0, 10] and grid["probability_1"][2] == 1


def test_the_series_has_the_field_of_spread_loads_with_its_std_and_none_of_a_point(tmp_path):
    for result in (examples.slapped(), examples.plate()):
        write_paraview(result, tmp_path / "hit.pvd", frames=10)
        _, grid = frame_at(tmp_path / "hit.pvd", result.forces[0].peak_time)
        if result.forces[0].footprint is None:
            assert "force_field" not in grid.point_data and grid["force"].any()
            continue
        total = grid.integrate_data()["force_field"][0]
        assert total == pytest.approx(-120, rel=0.03)
        std = np.hypot(0.1, 0.5 / 120) * abs(grid["force_field"])
        np.testing.assert_allclose(grid["force_field_std"], std, rtol=1e-4, atol=1e-9)


def test_an_imported_model_moves_along_all_three_axes(tmp_path):
    body = NodalBody(["1X", "2Y-", "3Z"], Mesh(np.eye(3), {}))
    model = ModalModel(body, [5.0], [[0.0]], [[1.0], [2.0], [3.0]])
    result = example_result(samples=9, model=model)
    export(result, tmp_path / "points.pvd")
    _, grid = frame_at(tmp_path / "points.pvd", result.time[5])
    np.testing.assert_allclose(grid["displacement"], np.sin(1) * np.diag([1, -2, 3]), rtol=1e-6)


def test_what_cannot_be_exported_is_named(tmp_path):
    result = example_result()
    with pytest.raises(InputError, match=r'"\.csv"'):
        export(result, tmp_path / "r.xlsx")
    with pytest.raises(InputError, match="no motion"):
        export(replace(result, motion=None), tmp_path / "r.pvd")
    with pytest.raises(InputError, match="Use save"):
        export(result.model, tmp_path / "r.csv")
    assert not list(tmp_path.iterdir())
