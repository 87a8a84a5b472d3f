"""Public files, against facts that were taken from them with other tools."""

import numpy as np
import pytest

from structkf.channels import Accelerometer, Force
from structkf.errors import InputError
from structkf.io.records.read import read_record

pytestmark = pytest.mark.shared_data

FACTS = {
    "formats/uff58/Sample_UFF58b_bin.uff": ((79292, 1), 65536, "Pa", -0.0147553),
    "formats/uff58/binary8byte.uff": ((250, 1), 100, "g", 0),
    "formats/uff58/time-history-not-all-columns-filled.uff": ((13, 1), 20000, "m/s²", -3.81956),
    "formats/tdms/AdditionalProperties.tdms": ((321, 4), 1, "Hz", 45.750465),
    "formats/lvm/short.lvm": ((10, 2), 25600, "Newtons", 0.914018),
    "formats/lvm/multi_time_column.lvm": ((3, 2), 51200, "Volts", -0.035229),
    "formats/lvm/long_single_header_multi_ch.lvm": ((16384, 3), 1 / 0.000977, "g", 0.05253),
    "formats/mat_v5/case1.mat": ((4096, 2), 1280, "", 0.0300214),
    "formats/daq_csv/kyowa_pcd400a.csv": ((9855, 2), 50, "cm/s2", 11.67199512),
    "formats/daq_csv/hbm_catman_first2000rows.asc": ((2000, 10), 50, "kN", -19.79),
    "measured/plate-hits/Data_2_1.mat": ((20000, 5), None, "", 0),
    "measured/plate-sweep/view_0.hdf5": ((51200, 3), 25600, "", -0.07932338),
    "measured/beam-overload/camera.lvm": ((50030, 2), 50000, "g", -0.012509),
}


@pytest.mark.parametrize("name", FACTS)
def test_records_give_their_known_facts(shared_data, name):
    shape, rate, unit, first = FACTS[name]
    record = read_record(shared_data / name)
    assert (record.values.shape, record.sample_rate, record.units[0]) == (shape, rate, unit)
    assert record.values[0, 0] == pytest.approx(first, rel=1e-5)


def test_measured_peaks_come_in_si(shared_data):
    hit = read_record(shared_data / "measured/plate-hits/Data_2_1.mat", sample_rate=10000)
    assert hit.readings([Force("hammer", channel=0)]).max() == pytest.approx(53.0, abs=0.05)
    beam = read_record(shared_data / "measured/beam-overload/camera.lvm")
    readings = beam.readings([Force("force (trigger)"), Accelerometer("a", channel=0)])
    assert np.abs(readings).max(axis=0) == pytest.approx([422, 54.7 * 9.80665], rel=2e-3)


def test_every_other_sample_says_why_it_is_no_record(shared_data):
    paths = sorted(shared_data.glob("formats/[a-z]*/*"))
    others = [path for path in paths if path.relative_to(shared_data).as_posix() not in FACTS]
    assert len(others) > 40
    for path in others:
        with pytest.raises(
            InputError, match=r"mesh or a matrix|no real vector|no function of time"
        ):
            read_record(path)
