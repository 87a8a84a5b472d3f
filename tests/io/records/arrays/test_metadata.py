"""Units, time bases and fill values that stand beside an array."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import structkf as skf
from structkf.errors import InputError
from tests.diagnosed import said
from tests.io.records.samples import RATE, TIME, VALUES, assert_is_sample

A1, A2 = VALUES.T


@pytest.fixture
def read(tmp_path):
    def read(**content):
        savemat(tmp_path / "a.mat", content)
        return skf.read_record(tmp_path / "a.mat")

    return read


@pytest.mark.parametrize(
    ("beside", "start"),
    [
        ({"Tstart": -0.5, "Tinterval": 1 / RATE}, -0.5),
        ({"XOrg": 2.0, "XInc": 1 / RATE}, 2),
        ({"start": 1.0, "increment": 1 / RATE}, 1),
        ({"t0": 0.25, "dt": 1 / RATE}, 0.25),
        ({"T0": 20.0, "x0": 0.1, "dt": 1 / RATE}, 0),
        ({"header": {"SampleRate": "2 kHz"}}, 0),
        ({"info": {"fs": 10.0}, "fs": RATE}, 0),
        ({"a1_fs": RATE, "a2_fs": RATE}, 0),
    ],
)
def test_a_time_base_beside_the_arrays(read, beside, start):
    assert_is_sample(record := read(a1=A1, a2=A2, **beside))
    assert (record.start, record.warnings) == (start, ())


@pytest.mark.parametrize(
    "beside",
    [
        {"a1_unit": "g", "a2_units": "kN"},
        {"unit_a1": "g", "a2Unit": "kN"},
        {"units": {"a1": "g", "a2": "kN"}},
        {"a1_header": {"Unit": "g"}, "a2_info": {"y_unit": "kN"}},
    ],
)
def test_each_array_may_have_a_companion_with_its_unit(read, beside):
    assert_is_sample(record := read(t=TIME, a1=A1, a2=A2, **beside), units=("g", "kN"))
    assert record.warnings == ()


def test_a_header_names_the_columns_of_a_matrix(read):
    header = {"fs": RATE, "names": ["a1", "a2"], "units": ["g", "V"]}
    assert_is_sample(read(data=VALUES, header=header), units=("g", "V"))


def test_what_looks_like_a_unit_or_a_rate_elsewhere_is_pointed_out(read):
    record = read(a1=A1, a2=A2, daq={"card": {"input_unit": "mV", "card_rate": 2000.0}})
    assert_is_sample(record, rate=None)
    assert said(record, "unit-assumed", '"daq/card/input_unit" speaks of "mV"')
    assert said(record, "sample-rate-doubtful", "daq/card/card_rate")
    assert said(
        read(t=TIME, a1=A1, comment="readings in g"), "unit-assumed", '"comment" speaks of "g"'
    )


@pytest.mark.parametrize(
    ("kind", "marks", "fill"),
    [
        ("i2", {"_FillValue": -999}, None),
        ("f4", {"missing_value": [5e30, -999.1]}, None),
        ("i2", {"valid_range": [0, 100]}, None),
        ("i2", {"valid_min": 0}, None),
        ("f8", {}, -999.1),
    ],
)
def test_fill_values_are_missing_readings_before_scaling(tmp_path, kind, marks, fill):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        stored = np.array([0, 10, -999.1, *range(30, 90, 10)]).astype(kind)
        file.create_dataset("a", data=stored, fillvalue=fill).attrs.update(marks, scale_factor=0.5)
        file["time"] = np.arange(9) * 0.5
        file["time"].attrs["units"] = "milliseconds since 2024-01-02"
    record = skf.read_record(tmp_path / "a.h5")
    np.testing.assert_array_equal(record.values[:4, 0], [0, 5, np.nan, 15])
    assert record.sample_rate == RATE


def test_unsigned_integers_and_a_factor_that_is_not_applied(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["a"] = np.int8([1, -1] * 4)
        file["a"].attrs.update(_Unsigned="true", gain=0.01)
    record = skf.read_record(tmp_path / "a.h5")
    assert record.values[:2, 0].tolist() == [1, 255]
    assert said(record, "unit-assumed", '"a/gain" was not applied')


def test_arrays_over_frequency_are_no_record(read):
    lines = np.arange(40) / 2
    for content in ({"Freq": lines, "mag": A1}, {"f": lines, "H": A1 + 1j}):
        with pytest.raises(InputError, match="a spectrum over"):
            read(**content)
    assert read(freq=lines[:20], mag=A1[:20], a1=A1).names == ("a1",)
    assert read(t=TIME, freq=lines, a1=A1).names == ("freq", "a1")  # a sweep
    assert said(read(t=TIME, a1=A1, analytic=A1 + 1j), "content-skipped", '"analytic" is complex')
