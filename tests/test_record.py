import numpy as np
import pytest

from structkf.channels import Accelerometer, Force, StrainGauge
from structkf.errors import InputError
from structkf.record import Record

G = 9.80665


def reading(channel, unit):
    return Record([2.0], names=["a"], units=[unit]).readings([channel]).item()


@pytest.mark.parametrize(
    ("channel", "recorded", "expected"),
    [
        (Accelerometer("a"), "", 2),
        (Accelerometer("a"), "g", 2 * G),
        (Accelerometer("a", unit="g"), "EU", 2 * G),
        (Accelerometer("a", unit="g", sensitivity=0.1), "Volts", 20 * G),
        (Accelerometer("a", unit="g", sensitivity=0.1), "", 20 * G),
        (Accelerometer("a", unit="g", sensitivity=-0.1), "mV", -0.02 * G),
        (Accelerometer("a", unit="mV/g", sensitivity=100), "V", 20 * G),
        (Accelerometer("a", unit="mV/(m/s^2)", sensitivity=10), "V", 200),
        (Accelerometer("a", unit="mV", sensitivity=0.01), "", 0.2),
        (StrainGauge("a"), "µm/m", 2e-6),
        (Force("a"), "lbf", 8.896443230521),
    ],
)
def test_readings_are_in_si(channel, recorded, expected):
    assert reading(channel, recorded) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("channel", "recorded", "cause"),
    [
        (Accelerometer("a"), "mm/s", "is a unit of velocity"),
        (Accelerometer("a", unit="N", sensitivity=1), "V", "is a unit of force"),
        (Accelerometer("a"), "V", "Give its sensitivity"),
        (StrainGauge("a"), "mV/V", "Give its sensitivity"),
        (Accelerometer("a", sensitivity=0.1), "g", "not in volts"),
        (Accelerometer("a"), "EU", "no known unit"),
    ],
)
def test_units_that_cannot_be_right_are_refused(channel, recorded, cause):
    with pytest.raises(InputError, match=cause):
        reading(channel, recorded)


def test_names_match_in_any_case_and_spacing_unless_that_is_ambiguous():
    names = ["Acc 1", "101Z+", "101Z-", "b", "B", "c 1 2", "d (g)"]
    record = Record([np.arange(7) / G], names=names, units=["g"] * 7)
    wanted = ["acc_1", "ACC1 (g)", "101z-", "B", "d"]
    assert record.readings([Accelerometer(n) for n in wanted])[0] == pytest.approx([0, 0, 2, 4, 6])
    for key, cause in [(" b", "could be"), ("c12", "lacks"), (7, "columns 0 to 6"), (-1, "0 to 6")]:
        with pytest.raises(InputError, match=cause):
            record.readings([Accelerometer("x", channel=key)])


def test_infinities_become_missing_readings():
    readings = Record([1, np.inf, -np.inf]).readings([Accelerometer("0")])
    np.testing.assert_array_equal(readings[:, 0], [1, np.nan, np.nan])
