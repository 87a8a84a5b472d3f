import json

import numpy as np
import pytest

from structkf.errors import InputError
from structkf.io.inspection import inspect_file
from structkf.io.records.read import read_record
from tests.io.records.formats.test_instruments import dataset_58
from tests.io.records.samples import VALUES, rows, write


def strict_json(description):
    return json.loads(json.dumps(description, allow_nan=False))


def test_a_record_is_described_with_guesses_that_serve_as_options(tmp_path):
    lines = [f"{row};" for row in rows(";", ",")]
    path = write(tmp_path, ["Test 4", "Zeit;a1;a2;dead", "s;g;V;", *lines[:9], *lines[12:]])
    found = strict_json(inspect_file(path))
    assert (found["kind"], found["samples"], found["sample_rate"]) == ("record", 40, 2000)
    a1, a2, dead = found["channels"]
    assert (a1["name"], a1["unit"], a1["quantity"], a1["missing"]) == ("a1", "g", "acceleration", 3)
    assert a2["maximum"] == np.delete(VALUES[:, 1], [9, 10, 11]).max()
    assert (dead["minimum"], dead["missing"]) == (None, 40)
    assert (found["guesses"]["separator"], found["guesses"]["header_row"]) == (";", 2)
    assert inspect_file(path, **found["guesses"])["channels"] == found["channels"]


def test_frequency_responses_are_listed(tmp_path):
    path = write(tmp_path, dataset_58(VALUES[:, 0] + 1j, step=2.0, below=(13, "N")))
    [response] = strict_json(inspect_file(path))["responses"]
    assert (response["response"], response["lines"], response["band"]) == ("101Z+", 40, [0, 78])


def test_what_is_nothing_known_is_refused(tmp_path):
    for path, cause in [
        (write(tmp_path, ["Dear colleague,", "see you"]), "no table of numbers"),
        (tmp_path / "absent.csv", "does not exist"),
        (tmp_path, "no ordinary file"),
    ]:
        with pytest.raises(InputError, match=cause):
            inspect_file(path)


@pytest.mark.shared_data
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("uff58/binary8byte.uff", "record"),
        ("mat_v5/case1.mat", "record"),
        ("daq_csv/kyowa_pcd400a.csv", "record"),
        ("lvm/short.lvm", "record"),
        ("uff_modes_geometry/mesh_Oros-modal_uff15_uff2412.uff", "mesh"),
        ("nastran_bdf/plate_py.dat", "mesh"),
        ("mat_v5/sparse.mat", "matrix"),
        ("abaqus_mtx/model_MASS1.mtx", "matrix"),
    ],
)
def test_public_files_are_told_apart(shared_data, name, kind):
    path = shared_data / "formats" / name
    found = strict_json(inspect_file(path))
    assert found["kind"] == kind
    if kind == "record":
        again = read_record(path, **found["guesses"])
        np.testing.assert_array_equal(again.values, read_record(path).values)
