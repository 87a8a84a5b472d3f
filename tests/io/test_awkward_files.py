"""Every small file that was once misread, against the right values that stand beside it."""

import json

import numpy as np
import pytest

import structkf as skf
from structkf.errors import InputError

pytestmark = pytest.mark.shared_data

RECORDS = [
    "arduino-serial-stamp", "at2-wrapped-series", "count-column-as-time",
    "mat-channel-header-units", "mat-testlab-struct", "range-in-brackets", "scope-side-header",
    "toa5-units-lost", "unit-inside-name",
]  # fmt: skip
MISREAD = {
    "abaqus-blank-translation": lambda path: skf.read_mesh(path).points[0],
    "hdf5-fill-value": lambda path: skf.read_record(path).values[2, 0],
    "lvm-one-column-x0": lambda path: skf.read_record(path).values[3, 1],
    "lvm-x-unit": lambda path: skf.read_record(path).sample_rate,
    "mat-with-object": lambda path: skf.read_matrices(path, path).stiffness.toarray(),
    "optistruct-comment": lambda path: skf.read_mesh(path).points[0],
    "tdms-clock-and-waveform": lambda path: skf.read_record(path).values[:4, 1],
    "tdms-relative-start": lambda path: skf.read_record(path).values[5, 1],
    "uff-156": lambda path: skf.read_mesh(path).points[1, 0],
    "uff58-general-exponents": lambda path: in_si(path, skf.Accelerometer("1Z+"))[0],
    "uff58-padded-double": lambda path: skf.read_record(path).values[:, 0],
    "uff58-rotation": lambda path: skf.read_frequency_responses(path)[0].values[0].real,
    "uff58b-ibm-floats": lambda path: skf.read_record(path).values[:4, 0],
    "vtu-pieces": lambda path: skf.read_mesh(path).cells["triangle"],
    "vtu-pixel": lambda path: skf.read_mesh(path).cells["quad"],
}


def in_si(path, sensor):
    return skf.read_record(path).readings([sensor])[:, 0]


@pytest.fixture
def case(shared_data):
    def case(folder):
        expected = json.loads((shared_data / folder / "expected.json").read_text())
        return shared_data / folder / expected["file"], expected

    return case


@pytest.mark.parametrize("name", RECORDS)
def test_each_loggers_file_gives_its_record(case, name):
    path, expected = case(f"awkward/{name}")
    record = skf.read_record(path)
    assert (record.samples, record.sample_rate) == (expected["samples"], expected["sample_rate"])
    assert record.values[0].tolist() == expected["first_row"]
    for key in ("names", "units"):
        assert expected[key] in (None, list(getattr(record, key)))
    if "values" in expected:
        assert record.values[:, 0].tolist() == expected["values"]
    again = skf.read_record(path, **skf.inspect_file(path)["guesses"])
    np.testing.assert_array_equal(again.values, record.values)


@pytest.mark.parametrize("name", MISREAD)
def test_each_misread_file_gives_its_right_value(case, name):
    path, expected = case(f"misread/{name}")
    np.testing.assert_allclose(MISREAD[name](path), np.array(expected["right"], float), atol=1e-9)


def test_the_prism_of_18_nodes_is_one_wedge(case):
    cells = skf.read_mesh(case("misread/gmsh-prism18")[0]).cells
    assert {kind: nodes.shape for kind, nodes in cells.items()} == {"wedge15": (1, 15)}


def test_the_cell_shown_in_per_cent_is_that_strain(case):
    record = skf.read_record(case("misread/xlsx-percent")[0])
    assert (record.values[1, 0], record.units[0]) == (0.1, "%")


def test_the_ansys_archive_is_a_mesh(case):
    path, expected = case("awkward/ansys-cdb-message")
    found = skf.inspect_file(path)
    assert (found["nodes"], found["cell_kinds"]) == (expected["nodes"], {"quad": expected["cells"]})
    with pytest.raises(InputError, match="an Ansys mesh"):
        skf.read_record(path)


def test_the_complex_matrix_is_no_record_but_frequency_responses(case):
    path, _ = case("awkward/mat-frf-as-record")
    with pytest.raises(InputError, match="a spectrum"):
        skf.read_record(path)
    assert len(skf.inspect_file(path)["responses"]) == 3


def test_the_unit_written_as_a_product_is_an_accelerance(case):
    path, expected = case("awkward/uff-frf-product-unit")
    [found] = skf.read_frequency_responses(path)
    assert found.frequencies.tolist() == expected["frequencies"]
    assert found.values.tolist() == [complex(*parts) for parts in expected["values"]]
    for key in ("response_quantity", "reference_quantity"):
        assert getattr(found, key) == expected[key]
