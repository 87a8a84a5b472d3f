"""The MATLAB exports of Testlab and catman."""

import numpy as np
import pytest
from scipy.io import savemat

import structkf as skf
from structkf.errors import InputError
from tests.diagnosed import said
from tests.io.records.samples import RATE, TIME, VALUES, assert_is_sample

G = 9.80665


@pytest.fixture
def save(tmp_path):
    def save(**content):
        savemat(tmp_path / "a.mat", content)
        return tmp_path / "a.mat"

    return save


def block(values, names, label="g", factor=1 / G, axis="s", increment=1 / RATE):
    quantity = {
        "label": label,
        "info": "Data saved by Test.Lab in MKS",
        "unit_transformation": {"factor": factor, "offset": 0.0},
    }
    x = {"start_value": 0.25, "increment": increment, "number_of_values": len(values)}
    return {
        "x_values": x | {"quantity": {"label": axis}},
        "y_values": {"values": values, "quantity": quantity},
        "function_record": {"name": np.array(names, dtype=object)},
    }


def test_testlabs_values_are_in_mks_whatever_their_label(save):
    hammer = block(VALUES[:, 1], ["F"], "lbf", 1 / 4.4482216152605)
    path = save(Signal_0=block(VALUES, ["P1:+Z", "P2:+Z"]), Signal_1=hammer)
    record = skf.read_record(path)
    assert (record.names, record.units) == (("P1:+Z", "P2:+Z", "F"), ("g", "g", "lbf"))
    assert (record.sample_rate, record.start, record.warnings) == (RATE, 0.25, ())
    found = record.readings([skf.Accelerometer("P1:+Z"), skf.Force("F")])
    np.testing.assert_allclose(found, VALUES)
    for choice in ({"variable": "Signal_1"}, {"variable": "F"}, {"group": "Signal_1"}):
        assert skf.read_record(path, **choice).names == ("F",)
    plain = skf.read_record(path, variable="Signal_0.y_values.values")
    assert_is_sample(plain, ("0", "1"), rate=None)


def test_testlabs_frequency_responses_are_no_record_but_can_be_used(save):
    H = VALUES @ [1, 1j]
    frf = block(H, ["FRF P1:+Z/P9:-Z"], "g/N", axis="Hz", increment=0.5)
    with pytest.raises(InputError, match="frequency response functions"):
        skf.read_record(save(FRF=frf))
    [found] = skf.read_frequency_responses(save(FRF=frf))
    assert (found.response, found.reference) == ("P1:+Z", "P9:-Z")
    np.testing.assert_allclose(found.values, H)
    np.testing.assert_allclose(found.frequencies, 0.25 + np.arange(40) / 2)
    assert said(
        skf.read_record(save(FRF=frf, Signal=block(VALUES, ["a", "b"]))), "content-skipped", '"FRF"'
    )


def catman(*channels):
    content = {"File_Header": {"SampleFrequency": "2000,00"}}
    for number, (name, unit, values) in enumerate(channels, start=9):
        content[f"Channel_{number}_Header"] = {"SignalName": name, "Unit": unit}
        content[f"Channel_{number}_Data"] = values
    return content


A1, A2 = ("a1", "g", VALUES[:, 0]), ("a2", "µm/m", VALUES[:, 1])


@pytest.mark.parametrize("time", [[], [("Time 1 - default sample rate", "s", TIME)]])
def test_catmans_channels_go_by_their_headers(save, time):
    path = save(**catman(*time, A1, A2))
    assert_is_sample(skf.read_record(path), units=("g", "µm/m"))
    one = skf.read_record(path, variable="a2")
    assert (one.names, one.sample_rate) == (("a2",), RATE)
    plain = skf.read_record(path, variable=f"Channel_{9 + len(time)}_Data")
    assert (plain.units, plain.sample_rate) == (("g",), RATE)


def test_each_of_catmans_rates_has_its_own_time(save):
    slow = [("Zeit 2", "s", TIME[::4]), ("ramp", "mm", 1000 * TIME[::4])]
    record = skf.read_record(save(**catman(("Zeit 1", "s", TIME), A1, *slow)))
    assert record.names == ("a1", "ramp")
    np.testing.assert_allclose(record.values[:37, 1], 1000 * TIME[:37], atol=1e-9)
