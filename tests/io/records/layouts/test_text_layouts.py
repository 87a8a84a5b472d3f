"""The text files of particular loggers."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

from structkf.errors import InputError
from structkf.io.inspection import inspect_file
from structkf.io.records.read import read_chunks, read_record
from tests.diagnosed import said
from tests.io.records.samples import RATE, TIME, VALUES, assert_is_sample, rows, write

PLAIN = rows(time=None)
STAMPS = [f"10:00:00.{round(t * 1e6):06}" for t in TIME]


def toa5(stamped=True):
    lines = ['"TIMESTAMP","RECORD","a1","a2"', '"TS","RN","g","Deg C"', '"","","Smp","Smp"']
    lines += [f'"2024-01-02 {STAMPS[i]}",{500 + i},{row}' for i, row in enumerate(PLAIN)]
    lines = lines if stamped else [line.partition(",")[2] for line in lines]
    return ['"TOA5","rig","CR6","1","os","CPU:rig","1","Fast"', *lines]


def rigol(first=0):
    head = ["X,a1,a2,Start,Increment,", "Sequence,Volt,Volt,-1.000000e-03,5.000000e-04"]
    return head + [f"{first + i},{row}," for i, row in enumerate(PLAIN)]


def tektronix(axis="s"):
    def side(name, column):
        settings = [
            '"Record Length",40,"Points"',
            "Sample Interval,5e-4,s",
            ",,",
            f"Source,{name},",
        ]
        settings += ["Vertical Units,V,", f"Horizontal Units,{axis},", *[",,"] * 34]
        return [f"{s},{t:.6f},  {v}," for s, t, v in zip(settings, TIME, column, strict=True)]

    return list(map(",".join, zip(side("a1", VALUES[:, 0]), side("a2", VALUES[:, 1]), strict=True)))


LAYOUTS = {
    "toa5": (toa5(), ("g", "Deg C")),
    "rigol": (rigol(), ("Volt", "Volt")),
    "tektronix": (tektronix(), ("V", "V")),
    "serial": (
        [f"{s} -> {r}" for s, r in zip(STAMPS[:1] + STAMPS, ["a1,a2", *PLAIN], strict=True)],
        ("", ""),
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
@pytest.mark.parametrize("resaved", [False, True])
def test_each_layout_is_recognised_and_can_be_asked_for(tmp_path, name, resaved):
    lines, units = LAYOUTS[name]
    if resaved and name != "serial":  # by a spreadsheet with decimal commas
        lines = [line.replace(",", ";").replace(".", ",") for line in lines]
    path = write(tmp_path, lines, newline="\r\n" if resaved else "\n")
    assert_is_sample(record := read_record(path), units=units)
    assert record.warnings == ()
    guesses = inspect_file(path)["guesses"]
    assert guesses["format"] == name
    assert_is_sample(read_record(path, **guesses), units=units)
    chunks = [chunk.values for chunk in read_chunks(path, samples=7)]
    np.testing.assert_array_equal(np.concatenate(chunks), VALUES)


def test_a_layout_can_be_ruled_out_and_a_wrong_one_is_refused(tmp_path):
    path = write(tmp_path, toa5())
    assert read_record(path, format="text").units[:2] == ("RN", "g")
    with pytest.raises(InputError, match='not laid out as the format "rigol"'):
        read_record(path, format="rigol")


def test_toa5_without_stamps_shows_lost_rows_by_their_numbers(tmp_path):
    lines = toa5(stamped=False)
    record = read_record(write(tmp_path, lines[:9] + lines[10:]), sample_rate=RATE)
    assert (record.names, record.samples, np.isnan(record.values[5, 0])) == (("a1", "a2"), 40, True)


def test_rigols_start_is_that_of_sample_zero(tmp_path):
    assert read_record(write(tmp_path, rigol())).start == -0.001
    assert read_record(write(tmp_path, rigol(first=4))).start == pytest.approx(0.001)
    with pytest.raises(InputError, match="below Start and Increment"):
        read_record(write(tmp_path, [rigol()[0], "Sequence,V,V", *rigol()[2:]]))


def test_a_scopes_spectrum_is_no_record(tmp_path):
    with pytest.raises(InputError, match="spectrum"):
        read_record(write(tmp_path, tektronix("Hz")))


@pytest.mark.parametrize(
    "form", ["{} -> a1:{},a2:{}", "[2024-01-02 {}] a1={} a2={}", "{} > a1: {}\ta2: {}"]
)
def test_serial_readings_may_be_labelled_and_follow_a_greeting(tmp_path, form):
    lines = [form.format(stamp, *row) for stamp, row in zip(STAMPS, VALUES, strict=True)]
    assert_is_sample(read_record(write(tmp_path, ["09:59:59.000 -> Ready", *lines])))


def test_a_devices_own_time_prevails_over_the_terminals(tmp_path):
    lines = ["micros,a1,a2", *rows(time=TIME * 1e6)]
    bursts = [f"10:00:00.{i // 8 * 33:03} -> {line}" for i, line in enumerate(lines)]
    assert_is_sample(read_record(write(tmp_path, bursts)))


def peer(values, across, counts="NPTS= {}, DT=   .0050 SEC", unit="G"):
    fields = [f"{value:14.7E}" for value in values]
    body = ["".join(fields[i : i + across]) for i in range(0, len(fields), across)]
    return ["PEER", "Event, 1/1/2000", f"IN UNITS OF {unit}", counts.format(len(values)), *body]


@given(
    values=st.lists(st.integers(-999, 999), min_size=2, max_size=30),
    across=st.integers(1, 8),
    counts=st.sampled_from(["NPTS= {}, DT=   .0050 SEC, 0 POLE @ 30.0 HZ", " {}  0.005  NPTS, DT"]),
    unit=st.sampled_from(["G", "CM/SEC", "CM"]),
)
def test_a_wrapped_series_comes_back_as_written(tmp_path_factory, values, across, counts, unit):
    record = read_record(write(tmp_path_factory.getbasetemp(), peer(values, across, counts, unit)))
    assert record.values[:, 0].tolist() == values
    assert (record.sample_rate, record.units, record.warnings) == (200, (unit.lower(),), ())


def test_a_wrapped_series_that_lost_a_line_is_refused(tmp_path):
    with pytest.raises(InputError, match="states 40 values, but 35 follow"):
        read_record(write(tmp_path, peer(VALUES[:, 0], 5)[:-1]))


def test_a_table_under_peers_header_stays_a_table(tmp_path):
    assert_is_sample(read_record(write(tmp_path, ["NPTS=40, DT=.0005", *rows(" ")])), ("0", "1"))


def test_a_wrapped_series_under_another_header_is_pointed_out(tmp_path):
    lines = ["Number of points: 38", "dt = 0.01", *peer(VALUES[:38, 0], 2)[4:]]
    assert said(read_record(write(tmp_path, lines)), "header-guessed", "one series")
