"""Channels of TDMS and LVM files that each have their own start and step.

Every channel reads the time in milliseconds, so aligned channels must agree.
"""

import numpy as np
import pytest
from nptdms import ChannelObject, GroupObject, TdmsWriter

from structkf.errors import InputError
from structkf.io.records.read import read_record
from tests.diagnosed import said
from tests.io.records.samples import write

RAMP = np.arange(20.0)


def assert_aligned(record, names=("a", "b")):
    assert (record.names, record.sample_rate) == (names, 1000)
    known = np.isfinite(record.values)
    assert known.sum(axis=0).min() >= 19
    expected = np.broadcast_to(1000 * record.time[:, None], known.shape)
    np.testing.assert_allclose(record.values[known], expected[known], atol=1e-6)


@pytest.fixture
def tdms(tmp_path):
    def tdms(*channels, groups=(), **options):
        with TdmsWriter(tmp_path / "a.tdms") as writer:
            writer.write_segment([*groups, *(ChannelObject(*channel) for channel in channels)])
        return read_record(tmp_path / "a.tdms", **options)

    return tdms


@pytest.mark.parametrize("group", ["one", "two"])
def test_a_waveform_keeps_its_step_beside_a_time_channel(tdms, group):
    clocked = ("one", "time", RAMP / 1000), ("one", "a", RAMP)
    assert_aligned(tdms(*clocked, (group, "b", 2 * RAMP, {"wf_increment": 0.002})))


def test_each_group_has_its_own_time_channel(tdms):
    first = ("one", "Time", RAMP / 1000), ("one", "a", RAMP)
    second = ("two", "b", 2 * RAMP + 3), ("two", "Time", 2 * RAMP + 3, {"unit_string": "ms"})
    assert_aligned(tdms(*first, *second))
    assert tdms(*first, *second, variable="b").sample_rate == 500


def test_stamps_and_a_waveforms_start_share_one_clock(tdms):
    noon, ms = np.datetime64("2024-01-02T12:00", "us"), np.timedelta64(1000, "us")
    wave = {"wf_increment": 0.002, "wf_start_time": noon + 5 * ms}
    stamped = ("one", "stamp", noon + np.arange(20) * ms), ("one", "a", RAMP)
    assert_aligned(tdms(*stamped, ("two", "b", 2 * RAMP + 5, wave)))


@pytest.mark.parametrize("zero", ["1904-01-01", "1903-12-31T19:00", "2024-01-02", None])
def test_a_later_start_counts_from_whichever_zero(tdms, zero):
    epoch, step = np.datetime64(zero or "1904-01-01", "us"), {"wf_increment": 0.001}
    late = step | {"wf_start_time": epoch + np.timedelta64(5, "ms")}
    early = step | ({"wf_start_time": epoch} if zero else {})
    assert_aligned(tdms(("g", "a", RAMP, early), ("g", "b", RAMP + 5, late)))


def test_a_group_may_state_the_rate_and_a_channel_its_unit_under_another_key(tdms):
    record = tdms(("g", "a", RAMP, {"Unit": "g"}), groups=[GroupObject("g", {"Sample Rate": 500})])
    assert (record.sample_rate, record.units) == (500, ("g",))


def lvm(folder, timed, starts, steps, unit="s", stamps=("00", "00"), seen=None):
    scale = {"s": 1e-3, "ms": 1}.get(unit, 1)
    head = ["LabVIEW Measurement\t", "Separator\tTab", "***End_of_Header***", "Channels\t2"]
    head += ["Time\t" + "\t".join(f"10:00:{s}" for s in stamps), f"X_Unit_Label\t{unit}\t{unit}"]
    head += [f"{k}\t{a * scale}\t{b * scale}" for k, (a, b) in (("X0", starts), ("Delta_X", steps))]
    a, b = (start + step * RAMP for start, step in zip(seen or starts, steps, strict=True))
    body = [f"{x * scale if timed else ''}\t{x}\t{y}" for x, y in zip(a, b, strict=True)]
    return read_record(write(folder, [*head, "***End_of_Header***", "X_Value\ta\tb", *body]))


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("unit", ["s", "ms"])
@pytest.mark.parametrize(("starts", "steps"), [((0, 3), (1, 1)), ((4, 1), (1, 2))])
def test_each_lvm_channel_has_its_own_x0_and_step(tmp_path, timed, unit, starts, steps):
    assert_aligned(lvm(tmp_path, timed, starts, steps, unit))


def test_lvm_stamps_shift_channels_that_have_no_times(tmp_path):
    late = {"stamps": ("00.000", "00.004"), "seen": (0, 4)}
    assert_aligned(lvm(tmp_path, False, (0, 0), (1, 1), **late))
    assert said(lvm(tmp_path, True, (0, 0), (1, 1), **late), "time-uneven", "not shifted")


def test_an_lvm_axis_in_no_unit_of_time_is_refused(tmp_path):
    with pytest.raises(InputError, match="no unit of time"):
        lvm(tmp_path, False, (0, 0), (1, 1), "rev")
