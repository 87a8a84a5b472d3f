"""Units and time bases, wherever a text states them."""

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings, strategies as st

from structkf.errors import InputError
from structkf.io.inspection import inspect_file
from structkf.io.records.read import read_record
from tests.diagnosed import codes, said
from tests.io.records.samples import RATE, TIME, VALUES, assert_is_sample, rows, write

COUNT = np.arange(40)


def table(*columns):
    return [",".join(map(repr, row)) for row in np.column_stack(columns).tolist()]


@pytest.mark.parametrize(
    ("label", "name", "unit"),
    [
        ("X (100g)", "X (100g)", "g"),
        ("X (±16 g)", "X (±16 g)", "g"),
        ("u (+/-10 V)", "u (+/-10 V)", "V"),
        ("u [0..10 V]", "u", "V"),
        ("X [g, ±16]", "X", "g"),
        ("Z (mm), Point: 3", "Z (mm), Point: 3", "mm"),
        ("a1\uff08g\uff09", "a1", "g"),
        ("Acc [g] left", "Acc [g] left", "g"),
        ("u [0.001 g]", "u", "0.001 g"),
        ("Acc (10 Hz)", "Acc (10 Hz)", ""),
        ("Acc (S) left", "Acc (S) left", ""),
    ],
)
def test_a_unit_inside_a_name(tmp_path, label, name, unit):
    record = read_record(write(tmp_path, [f'time,"{label}",a2', *rows()]))
    assert_is_sample(record, (name, "a2"), (unit, ""))


@pytest.mark.parametrize(
    "label", ["accel_g_x", "accel_G_y", "gauge (10 mm)", "Load 50kN", "ch1 volts raw"]
)
def test_what_only_looks_like_a_unit_in_a_name_is_pointed_out(tmp_path, label):
    path = write(tmp_path, [f"time,{label},a2", *rows()])
    assert (read_record(path).units, codes(read_record(path))) == (("", ""), ["unit-assumed"])
    assert read_record(path, units="g").warnings == ()


def test_a_row_of_mostly_foreign_units_above_other_rows(tmp_path):
    head = ["time,acc,T1,T2,fan", "s,g,Deg C,°C,rpm", ",Smp,Smp,Avg,Avg"]
    record = read_record(write(tmp_path, head + table(TIME, VALUES, VALUES)))
    assert record.units == ("g", "Deg C", "°C", "rpm")


@pytest.mark.parametrize(
    ("title", "units"),
    [
        (["Units: g, kN"], ("g", "kN")),
        (["# units: s g kN"], ("g", "kN")),
        (["acc unit: g", "hammer unit: kN"], ("g", "kN")),
        (["# acc in g and hammer in kN"], ("g", "kN")),
        (["Channels: acc [g]; hammer [kN]"], ("g", "kN")),
        (["Units: acc=g, hammer=kN"], ("g", "kN")),
        (["Position of acc in mm"], ("", "")),
        (["acc (mm): 120"], ("", "")),
        (["Range of all inputs 16 g"], ("", "")),
    ],
)
def test_units_in_a_title_block_are_used_or_pointed_out(tmp_path, title, units):
    record = read_record(write(tmp_path, ["Test 4", *title, "", "time,acc,hammer", *rows()]))
    assert_is_sample(record, ("acc", "hammer"), units)
    assert set(codes(record)) == {"unit-assumed"}


@pytest.mark.parametrize(
    "line",
    ["Record time (min): 5", "Time (ms): 20", "Date (dd/mm/yyyy)", "Firmware V1.2, e.g. new"],
)
def test_other_lines_of_a_title_block_change_nothing(tmp_path, line):
    assert_is_sample(record := read_record(write(tmp_path, [line, "", "time,a1,a2", *rows()])))
    assert record.warnings == ()


@settings(max_examples=80)
@given(
    dialect=st.sampled_from([(",", "."), (";", ","), ("\t", ","), (" ", "."), ("|", ".")]),
    place=st.sampled_from(["name", "row", "title", "cell", "tight cell"]),
    units=st.tuples(*[st.sampled_from(["g", "mm/s", "µm/m", "kN", "%", "V"])] * 2),
    time_unit=st.sampled_from([("s", 1), ("ms", 1e3), ("µs", 1e6)]),
)
def test_a_record_comes_back_wherever_its_units_stand(
    tmp_path_factory, dialect, place, units, time_unit
):
    mark, every, names = dialect[0], (time_unit[0], *units), ("time", "a1", "a2")
    cells = [row.split(mark) for row in rows(*dialect, time=np.round(TIME * time_unit[1], 6))]
    gap = " " * (place == "cell")
    lines = {
        "name": [[f"{n}[{u}]" for n, u in zip(names, every, strict=True)], *cells],
        "row": [names, every, *cells],
        "title": [*([f"{n} unit: {u}"] for n, u in zip(names, every, strict=True)), names, *cells],
    }.get(place, [names, *([c + gap + u for c, u in zip(r, every, strict=True)] for r in cells)])
    path = write(tmp_path_factory.getbasetemp(), list(map(mark.join, lines)))
    assert_is_sample(read_record(path), units=units)


def test_cells_may_change_their_prefix_but_not_their_quantity(tmp_path):
    lines = ["t,u", "0 s,900 mV", "500 µs,1.1 V", "1 ms,950 mV", "1.5 ms,0", "2 ms,-2 V"]
    record = read_record(write(tmp_path, lines))
    assert (record.sample_rate, record.units) == (RATE, ("mV",))
    assert record.values[:, 0].tolist() == [900, 1100, 950, 0, -2000]
    with pytest.raises(InputError, match="Line 3"):
        read_record(write(tmp_path, [line.replace("1.1 V", "1.1 kN") for line in lines]))


@pytest.mark.parametrize(
    ("title", "form", "unit", "factor"),
    [
        ("e [%]", "0.00%", "%", 100),
        ("e", "0%;[Red]-0%", "%", 100),
        ("e [m/m]", "0.00%", "%", 100),
        ("e [%]", '0.00"%"', "%", 1),
        ("e", '0.0 "mm"', "mm", 1),
        ("e", '0.0 "pcs"', "", 1),
    ],
)
def test_a_workbooks_cells_are_read_as_they_are_shown(tmp_path, title, form, unit, factor):
    book = openpyxl.Workbook()
    book.active.append(["time", title])
    for row, (time, value) in enumerate(zip(TIME, VALUES[:, 0], strict=True), start=2):
        book.active.append([time, value])
        book.active.cell(row, 2).number_format = "General" if row == 9 else form
    book.save(tmp_path / "a.xlsx")
    record = read_record(tmp_path / "a.xlsx")
    assert (record.names, record.units) == (("e",), (unit,))
    np.testing.assert_allclose(record.values[:, 0], VALUES[:, 0] * factor, rtol=1e-14)


@pytest.mark.parametrize(
    ("title", "start"),
    [
        (["# Setup: data_rate = 2000.0 Hz, filter = 400 Hz"], 0),
        (["ODR: 2 kHz", "Baud rate: 115200"], 0),
        (["Sampled at 2 kHz", "Interval: 10 s"], 0),
        (["Start: -0.25", "Increment: 5e-4"], -0.25),
        (["Start time (ms),250", "Sample interval (ms),0.5"], 0.25),
        (["Start,Increment", "-0.25,5e-4"], -0.25),
        (["t0 = 2 s; dt = .0005"], 2),
        (["Start: 10:15:00", "dt = 0.5 ms"], 0),
    ],
)
def test_a_time_base_in_the_title_block(tmp_path, title, start):
    path = write(tmp_path, [*title, "", "a1,a2", *rows(time=None)])
    assert_is_sample(record := read_record(path))
    assert (record.start, record.warnings) == (start, ())
    assert read_record(path, start=7).start == 7


@pytest.mark.parametrize("line", ["Logged with 2 kHz", "Increment: 5"])
def test_what_may_be_a_rate_is_pointed_out_where_there_is_no_other(tmp_path, line):
    path = write(tmp_path, [line, "", "a1,a2", *rows(time=None)])
    assert (read_record(path).sample_rate, codes(read_record(path))) == (
        None,
        ["sample-rate-doubtful"],
    )
    assert read_record(path, sample_rate=RATE).warnings == ()


@pytest.mark.parametrize("name", ["count", "Seq", "packet_id", "k", "time"])
def test_a_counter_is_not_the_time(tmp_path, name):
    path = write(tmp_path, ["Rate: 2000 Hz", f"{name},a1,a2", *rows(time=COUNT + 7)])
    assert_is_sample(record := read_record(path, sample_rate=RATE))
    assert codes(record) == (["time-column-guessed"] if name in ("k", "time") else [])


def test_whole_milliseconds_are_no_counter(tmp_path):
    for head in (["ms,a1,a2"], ["Rate: 1000 Hz", "time,a1,a2"]):
        assert read_record(write(tmp_path, head + rows(time=COUNT))).sample_rate == 1000


@pytest.mark.parametrize(
    "names",
    [
        "time,a,b_time,b",
        "t1,a,t2,b",
        "time,a,t2,b",
        "t,a,t.1,b",
        "Time,a,bTime,b",
        "",
        "a,time,b,time",
    ],
)
def test_a_second_time_column_serves_its_own_channel(tmp_path, names):
    late = TIME + 3 / RATE
    columns = [TIME, VALUES[:, 0], late, VALUES[:, 1]]
    columns = [columns[i] for i in (1, 0, 3, 2)] if names.startswith("a") else columns
    record = read_record(write(tmp_path, [names, *table(*columns)]))
    np.testing.assert_array_equal(record.values[:40, 0], VALUES[:, 0])
    np.testing.assert_array_equal(record.values[3:, 1], VALUES[:, 1])


def test_of_two_times_for_all_the_finer_is_used_and_a_conflict_is_said(tmp_path):
    dated = [f"{row},2024-01-02 10:00:0{i // 30}" for i, row in enumerate(rows())]
    assert_is_sample(read_record(write(tmp_path, ["time,a1,a2,timestamp", *dated])))
    path = write(tmp_path, ["Time [ms],t [s],a1,a2", *table(TIME * 500, TIME, VALUES)])
    assert_is_sample(record := read_record(path))
    assert said(record, "sample-rate-conflict", '"Time" disagrees')


def test_inspect_says_where_each_unit_and_the_rate_came_from(tmp_path):
    def sources(lines, **options):
        found = inspect_file(write(tmp_path, lines), **options)
        return [found["sample_rate_source"], *(c["unit_source"] for c in found["channels"])]

    timed = ["time,a1 [g],a2", *rows()]
    assert sources(timed) == ['the time column "time"', "its name", "not stated: taken as SI"]
    assert sources(["fs = 2000", "a1,a2", "g,V", *rows(time=None)]) == [
        "line 1",
        "line 3",
        "line 3",
    ]
    given = sources(timed, sample_rate=RATE, units="g")
    assert given == ["the option sample_rate", "the option units", "the option units"]


@pytest.mark.parametrize("form", ["{:14.7E}", "{:8.4f}"])
def test_columns_of_fixed_width_may_touch(tmp_path, form):
    lines = ["".join(map(form.format, row)) for row in np.column_stack([TIME, VALUES])]
    assert any(len(line.split()) < 3 for line in lines)
    assert_is_sample(read_record(write(tmp_path, ["time a1 a2", *lines])))


def test_cells_with_units_may_stand_beside_remarks(tmp_path):
    lines = [f"{t} s,{a} g,{b} V,checked" for t, (a, b) in zip(TIME, VALUES, strict=True)]
    path = write(tmp_path, ["3 mm plate", "time,a1,a2,state", *lines])
    assert_is_sample(read_record(path), units=("g", "V"))


def test_a_counter_called_count_is_no_row_of_units(tmp_path):
    lines = ["# log, of today", "count,a1", *rows(time=COUNT, values=VALUES[:, :1])]
    assert read_record(write(tmp_path, lines)).names == ("a1",)


def test_a_table_without_one_sound_row_is_refused_by_its_first(tmp_path):
    with pytest.raises(InputError, match="Line 2 cannot be read"):
        read_record(write(tmp_path, ["t;a;b", *(f"0,00{i};0.5{i};1.5" for i in range(9))]))


def test_a_rising_temperature_is_no_second_time(tmp_path):
    lines = ["t,a1,T,a2", *table(TIME, VALUES[:, 0], 20 + COUNT / 10, VALUES[:, 1])]
    assert read_record(write(tmp_path, lines)).names == ("a1", "T", "a2")


def test_a_given_rate_also_shows_that_a_time_only_counts(tmp_path):
    record = read_record(write(tmp_path, ["time,a1,a2", *rows(time=COUNT)]), sample_rate=RATE)
    assert_is_sample(record)
    assert codes(record) == ["time-column-guessed"]
