import csv
import io
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings, strategies as st

from structkf.errors import InputError
from structkf.io.records.read import read_chunks, read_record
from structkf.io.records.text import source
from structkf.io.tables import write_record
from structkf.record import Record
from tests.diagnosed import said
from tests.io.records.samples import RATE, TIME, VALUES, assert_is_sample, rows, write

NUMBERED = ("0", "1")


@pytest.mark.parametrize(
    ("separator", "decimal"),
    [(",", "."), (", ", "."), ("  ", "."), (" ; ", ","), ("~", ".")]
    + [(s, d) for s in "\t;| " for d in ".,"],
)
def test_separators_and_decimal_marks_are_found(tmp_path, separator, decimal):
    lines = [separator.join(["time", "a1", "a2"]), *rows(separator, decimal)]
    record = read_record(write(tmp_path, lines))
    assert_is_sample(record)
    assert record.warnings == ()


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends_are_found(tmp_path, encoding, newline):
    lines = ["time [s],Träger [m/s²],a2 [µm/m]", *rows()]
    record = read_record(write(tmp_path, lines, encoding=encoding, newline=newline))
    assert_is_sample(record, ("Träger", "a2"), ("m/s²", "µm/m"))


def test_another_code_page_is_flagged_and_can_be_named(tmp_path):
    path = write(tmp_path, ["время,Щит,a2", *rows()], encoding="cp1251")
    assert said(read_record(path), "encoding-guessed", "cp1252")
    assert_is_sample(read_record(path, encoding="cp1251"), ("Щит", "a2"))


@pytest.mark.parametrize(
    "heading",
    [
        ["time [s],a1 [g],a2 [mm/s]"],
        ["Time (s),a1 (g),a2 (mm/s)"],
        ["t / s,a1 / g,a2 in mm/s"],
        ['"time, s","a1, g","a2, mm/s"'],
        ["time,a1,a2", "s,g,mm/s"],
        ["time,a1,a2", "[s],[g],[mm/s]", ""],
        ["time,a1,a2", ",(g),(mm/s)", "---,---,---"],
        ["s,g,mm/s", "time,a1,a2"],
        ["# time [s],a1 [g],a2 [mm/s]"],
        ['"time', '[s]","a1', '[g]","a2', '[mm/s]"'],
        ["time,a1,a2", "Time,Motion,Motion", "s,g,mm/s"],
        ["sep=,", "time,a1,a2", "s,g,mm/s"],
        ["Hammer test, rig 3, by day", "2024", "Date,2024-05-01,", ",,", "time,a1,a2", "s,g,mm/s"],
        ["time,a1,a2", "s,g,mm/s", "Range,10,10", "Model,PCB,Polytec"],
        ["1,2,3", "Rig 4", "time,a1,a2", "s,g,mm/s"],
        ["Total time,0.02,", "Channel,a1,a2", "Gain,1,1", "Unit,g,mm/s"],
        [*(f"Setting {i},{i}" for i in range(250)), "time,a1,a2", "s,g,mm/s"],
    ],
    ids=lambda heading: heading[0],
)
def test_names_and_units_are_found_among_title_rows(tmp_path, heading):
    assert_is_sample(read_record(write(tmp_path, heading + rows())), units=("g", "mm/s"))


@pytest.mark.parametrize(
    "heading", ["time [s]  a1 [g]  a2 [g]", "# time [s] a1 (g) a2[g]", "# time,a1 [g],a2 [g]"]
)
def test_names_above_blank_separated_rows_keep_their_units(tmp_path, heading):
    assert_is_sample(read_record(write(tmp_path, [heading, *rows(" ")])), units=("g", "g"))


@pytest.mark.parametrize(
    "names", [("g1", "g2"), ("101", "102"), ("a [1]", "a [2]"), ("F (x)", "101Z+"), ("T", "N")]
)
def test_names_are_not_mistaken_for_units_or_data(tmp_path, names):
    assert_is_sample(read_record(write(tmp_path, [",".join(["time", *names]), *rows()])), names)


def test_a_unit_at_the_end_of_a_name_is_used_with_a_warning(tmp_path):
    record = read_record(write(tmp_path, ["time_ms,a_g,v_mm_s", *rows(time=TIME * 1000)]))
    assert_is_sample(record, ("a_g", "v_mm_s"), ("g", "mm/s"))
    assert said(record, "unit-assumed")


def test_without_a_header_an_even_first_column_is_time(tmp_path):
    path = write(tmp_path, rows())
    assert_is_sample(read_record(path), NUMBERED)
    assert said(read_record(path), "time-column-guessed")
    assert read_record(path, time_column=False).values.shape == (40, 3)
    assert_is_sample(read_record(write(tmp_path, rows(time=None))), NUMBERED, rate=None)


@pytest.mark.parametrize("columns", [["a1", "a2"], [0, 1]])
@pytest.mark.parametrize("index", [True, False])
def test_what_pandas_writes_reads_back(tmp_path, columns, index):
    pd.DataFrame(VALUES, columns=columns).to_csv(tmp_path / "r.csv", index=index)
    assert_is_sample(read_record(tmp_path / "r.csv"), tuple(map(str, columns)), rate=None)


@pytest.mark.parametrize(
    "change",
    [
        lambda line: line + ",",
        lambda line: line + ",,,",
        lambda line: "," + line,
        lambda line: line + "\n",
        lambda line: line + "\n,,",
        lambda line: line + ",ok",
        lambda line: f"  {line} ",
        lambda line: ",".join(f'"{cell}"' for cell in line.split(",")),
        lambda line: ",".join(f'"{cell}"' for cell in line.split(",")).replace(".", ","),
        lambda line: line.replace("-", "\u2212"),
    ],
)
def test_decorated_rows_read_as_plain_ones(tmp_path, change):
    assert_is_sample(read_record(write(tmp_path, list(map(change, ["time,a1,a2", *rows()])))))


@pytest.mark.parametrize("mark", ["", "NaN", "#N/A", "-", "null"])
@pytest.mark.parametrize("row", [0, 7, 39])
def test_marked_cells_are_missing_readings(tmp_path, mark, row):
    lines = rows()
    lines[row] = f"{TIME[row]},{mark},{VALUES[row, 1]}"
    record = read_record(write(tmp_path, ["time,a1,a2", *lines]))
    assert np.argwhere(record.values != VALUES).tolist() == [[row, 0]]
    assert said(record, "readings-missing", '"a1" (1)')


@pytest.mark.parametrize("row", [0, 1, 2, 20, 38])
@pytest.mark.parametrize("fault", ["{t},1.2x,3", "{t},1", "{t},1,2,3", "x{t},1,2"])
@pytest.mark.parametrize("timed", [True, False])
def test_a_faulty_row_is_never_passed_over_silently(tmp_path, row, fault, timed):
    lines = rows(time=TIME if timed else VALUES[:, 0])
    lines[row] = fault.format(t=TIME[row])
    path = write(tmp_path, ["time,a1,a2" if timed else "a0,a1,a2", *lines])
    try:
        assert any(f"ine {row + 2}" in text for text in read_record(path).warnings)
    except InputError as error:
        assert f"Line {row + 2}" in str(error)


@pytest.mark.parametrize("footer", [["End of data"], ["", "Mean,0.1,0.2", "Max,3,4"], ["0.02,1."]])
def test_footers_and_a_cut_last_line_are_left_out_with_a_warning(tmp_path, footer):
    record = read_record(write(tmp_path, ["time,a1,a2", *rows(), *footer]))
    assert_is_sample(record)
    assert said(record, "file-incomplete", "line 4") or said(record, "content-skipped", "line 4")


def test_a_repeated_header_is_skipped_but_a_changed_one_is_refused(tmp_path):
    def lines(second):
        return ["time,a1,a2", *rows()[:20], second, *rows()[20:]]

    assert_is_sample(read_record(write(tmp_path, lines("time,a1,a2"))))
    with pytest.raises(InputError, match="Line 22"):
        read_record(write(tmp_path, lines("time,a2,a1")))


def test_an_empty_row_without_time_keeps_its_place(tmp_path):
    lines = rows(time=None)
    lines[5] = ","
    record = read_record(write(tmp_path, ["a1,a2", *lines, ",", ","]))
    assert record.samples == 40
    assert np.isnan(record.values[5]).all()


def test_a_blank_line_without_time_is_reported(tmp_path):
    record = read_record(write(tmp_path, ["a1", "0.5", "0.25", "", "0.1", "0.7", ""]))
    assert record.samples == 4
    assert said(record, "time-gap", "line 4")


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1,234.5", "12.25", "-2,000"], [1234.5, 12.25, -2000]),
        (["1.234,5", "12,25", "-2.000"], [1234.5, 12.25, -2000]),
        (["1 234,5", "12,25", "-3"], [1234.5, 12.25, -3]),
        (["1,234", "0,500", "-3"], [1.234, 0.5, -3]),
        (["1.5D+02", "+.5", "-3."], [150, 0.5, -3]),
    ],
)
def test_spellings_of_numbers(tmp_path, cells, numbers):
    lines = ["time;a", *(f"{i};{cell}" for i, cell in enumerate(cells))]
    assert read_record(write(tmp_path, lines)).values[:, 0].tolist() == numbers


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["a;b", "1,234;5", "17;2,500", "3;4"], "decimals or thousands"),
        (["12,5", "13,25", "11,75"], "one number or two"),
        (["time,a1,a2", *rows(",", ",")], "commas mark both"),
        (["time;a", "0;0,5", "1;1.234", "2;0,25", "3;0,75"], "Line 3"),
        (["Frequency [Hz],a1,a2", *rows()], "spectrum"),
        (["time,a1,a2"], "no table"),
        ([""], "empty"),
        (["time", "0.1", "0.2"], "no column of readings"),
        (["1," * 600_000], "line of over"),
        ([",".join(["1"] * 10_001)] * 2, "limit is 10,000"),
    ],
)
def test_what_is_ambiguous_or_no_record_is_refused_by_name(tmp_path, lines, cause):
    with pytest.raises(InputError, match=cause):
        read_record(write(tmp_path, lines))


def test_one_column_with_decimal_commas_is_not_two(tmp_path):
    for lines in (["a1", "12,5", "13,25"], ["12,5", "13,05"]):
        assert read_record(write(tmp_path, lines)).values.shape == (2, 1)
    assert read_record(write(tmp_path, ["a1,a2", "12,5", "13,25"])).values.shape == (2, 2)


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ("time", "%Y-%m-%dT%H:%M:%S.%fZ"),
        ("When", "%Y-%m-%d %H:%M:%S.%f+01:00"),
        ("time", "%d.%m.%Y %H:%M:%S,%f"),
        ("time", "%d/%m/%Y %H:%M:%S.%f"),
        ("time", "%m/%d/%Y %I:%M:%S.%f %p"),
        ("time", "%d-%b-%Y %H:%M:%S.%f"),
        ("time", "%H:%M:%S.%f"),
        ("time", "%j days %H:%M:%S.%f"),
        ("Date;Time", "%d/%m/%Y;%H:%M:%S.%f"),
    ],
)
def test_stamps_give_the_rate_across_midnight(tmp_path, heading, form):
    begin = datetime(2024, 2, 1, 23, 59, 59, 990000)
    stamps = [(begin + timedelta(seconds=t)).strftime(form) for t in TIME]
    lines = [f"{s};{row}" for s, row in zip(stamps, rows(";", time=None), strict=True)]
    record = read_record(write(tmp_path, [f"{heading};a1;a2", *lines]))
    assert_is_sample(record)
    assert (record.start, record.warnings) == (0, ())


@pytest.mark.parametrize(
    "line", ["Sample rate: 2 kHz", "# fs = 2000", "Sampling Rate(Hz),2000", "dt = 0,5 ms"]
)
def test_a_stated_rate_serves_where_there_is_no_time(tmp_path, line):
    assert_is_sample(read_record(write(tmp_path, [line, "a1,a2", *rows(time=None)])))
    assert_is_sample(read_record(write(tmp_path, [line, *rows(time=None)])), NUMBERED)


def test_the_time_column_wins_over_the_header_with_a_warning(tmp_path):
    record = read_record(write(tmp_path, ["dt = 1 ms", "time,a1,a2", *rows()]))
    assert_is_sample(record)
    assert said(record, "sample-rate-conflict", "1000 Hz")


def test_a_given_rate_must_fit_the_time_column(tmp_path):
    with pytest.raises(InputError, match="time column gives 2000 Hz"):
        read_record(write(tmp_path, ["time,a1,a2", *rows()]), sample_rate=2048)
    in_milliseconds = write(tmp_path, ["time,a1,a2", *rows(time=TIME * 1000)])
    assert said(read_record(in_milliseconds), "time-unit-assumed", "time_unit")
    assert_is_sample(read_record(in_milliseconds, sample_rate=RATE))
    assert_is_sample(read_record(in_milliseconds, time_unit="ms"))


def test_every_guess_can_be_overridden(tmp_path):
    lines = ["7:8:9"] * 5 + ["x:y:z", "ms:u:v", *rows(":", ",", time=TIME * 1000 + 250)]
    options = {"separator": ":", "decimal": ",", "format": "csv", "time_column": "x"}
    path = write(tmp_path, lines)
    record = read_record(path, header_row=6, unit_row=7, **options)
    assert_is_sample(record, ("y", "z"), ("u", "v"))
    assert record.start == 0.25
    record = read_record(path, skip_rows=5, names=["a1", "a2"], units="g", **options)
    assert_is_sample(record, units=("g", "g"))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"seperator": ";"}, 'Did you mean "separator"'),
        ({"encoding": "klingon"}, "encoding must be"),
        ({"time_column": "tim"}, 'Did you mean "time"'),
        ({"names": ["a"]}, "2 channels besides time"),
        ({"header_row": 900}, "ine 900"),
        ({"format": "wav"}, "another format"),
    ],
)
def test_bad_options_are_refused(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        read_record(write(tmp_path, ["time,a1,a2", *rows()]), **options)


def test_channels_with_their_own_time_columns_are_aligned(tmp_path):
    fast, slow = np.arange(200) / 1000, np.arange(50) / 250
    columns = {"time": fast, "a": np.sin(60 * fast), "time 2": slow, "b": np.sin(60 * slow)}
    pd.DataFrame({k: pd.Series(v) for k, v in columns.items()}).to_csv(tmp_path / "r.csv")
    record = read_record(tmp_path / "r.csv")
    assert (record.names, record.sample_rate) == (("a", "b"), 1000)
    np.testing.assert_allclose(record.values[:197, 1], np.sin(60 * fast[:197]), atol=1e-5)
    assert np.isnan(record.values[197:, 1]).all()


@pytest.mark.parametrize("samples", [1, 7, 40, 1000])
def test_chunks_join_to_the_record(tmp_path, monkeypatch, samples):
    lines = rows()
    path = write(tmp_path, ["time,a1,a2", *lines[2:9], ",,", "# pause", *lines[25:]])
    whole = read_record(path)
    monkeypatch.setattr(source, "_PIECE_SIZE", 50)
    chunks = list(read_chunks(path, samples=samples))
    np.testing.assert_array_equal(np.vstack([chunk.values for chunk in chunks]), whole.values)
    np.testing.assert_allclose(np.hstack([chunk.time for chunk in chunks]), TIME[2:])
    assert {chunk.samples for chunk in chunks[:-1]} <= {samples}
    assert chunks[0].warnings == whole.warnings


@settings(max_examples=100)
@given(
    values=st.lists(st.tuples(*[st.floats(allow_nan=False)] * 2), min_size=2, max_size=12),
    dialect=st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", "."), (" ", ".")]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
@example(values=[(0.0, np.inf), (0.0, -np.inf)], dialect=(",", "."), quoting=csv.QUOTE_MINIMAL)
def test_any_numbers_read_back_to_the_last_bit(tmp_path_factory, values, dialect, quoting):
    stream = io.StringIO()
    table = [[repr(v).replace(".", dialect[1]) for v in (i / 4, *r)] for i, r in enumerate(values)]
    csv.writer(stream, delimiter=dialect[0], quoting=quoting).writerows([["t", "a", "b"], *table])
    record = read_record(write(tmp_path_factory.getbasetemp(), [stream.getvalue()]))
    assert record.values.tolist() == list(map(list, values))


FRAGMENTS = [*',;\t "\n\n\n.-#[]()', "0", "1", "2.5", "1e999", "nan", "time", "s", "g", "12:30:01"]


@settings(max_examples=400)
@given(
    noise=st.binary(max_size=60)
    | st.lists(st.sampled_from(FRAGMENTS), max_size=50).map(lambda parts: "".join(parts).encode()),
    position=st.none() | st.integers(0, 150),
)
def test_any_file_gives_a_record_or_a_reasoned_refusal(tmp_path_factory, noise, position):
    sound = "\n".join(["time,a1,a2", *rows()[:8]]).encode()
    path = tmp_path_factory.getbasetemp() / "noise.csv"
    path.write_bytes(noise if position is None else sound[:position] + noise + sound[position:])
    try:
        assert read_record(path, format="text").samples > 0
    except InputError as error:
        assert error.__cause__ is None, "the reader stumbled, and only the safety net caught it"


def test_milliseconds_since_1970_are_recognised(tmp_path):
    path = write(tmp_path, ["timestamp,a1,a2", *rows(time=1.7e12 + 2 * np.arange(40))])
    assert_is_sample(read_record(path), rate=500)


def test_a_rising_channel_is_not_taken_for_time(tmp_path):
    table = np.column_stack([TIME * 3, VALUES])
    record = read_record(write(tmp_path, ["time,uptime,a1,a2", *rows(values=table)]))
    assert (record.names, record.sample_rate) == (("uptime", "a1", "a2"), RATE)
    record = read_record(write(tmp_path, rows(time=np.exp(TIME * 900))))
    assert record.values.shape == (40, 3)
    assert said(record, "time-column-guessed")


def test_a_mistyped_first_row_without_time_is_reported(tmp_path):
    path = write(tmp_path, ["a1,a2", "about 0.5,2.5", *rows(time=None)])
    assert said(read_record(path), "header-guessed", "line 2")


def test_what_structkf_writes_reads_back(tmp_path):
    written = Record(VALUES, 25600, ["=1+1", "a, b"], units=["m/s^2", "g"], start=-0.5)
    write_record(written, tmp_path / "r.csv")
    record = read_record(tmp_path / "r.csv")
    assert_is_sample(record, written.names, written.units, 25600)
    assert record.start == -0.5


def test_an_oscilloscope_keeps_its_channel_numbers_as_names(tmp_path):
    record = read_record(write(tmp_path, ["x-axis,1,2", "second,Volt,Volt", *rows()]))
    assert_is_sample(record, ("1", "2"), ("Volt", "Volt"))


@pytest.mark.parametrize("line", ["EU,EU", "Sequence,Volt,Volt,-1e-3"])
def test_a_row_that_may_hold_units_is_not_dropped_silently(tmp_path, line):
    record = read_record(write(tmp_path, ["a1,a2", line, *rows(time=None)]))
    assert_is_sample(record, rate=None)
    assert said(record, "unit-assumed", "Line 2")


def test_several_time_columns_without_a_unit_are_doubted_as_one_is(tmp_path):
    lines = [f"{t},{a},{t},{b}" for t, (a, b) in zip(1000 * TIME, VALUES, strict=True)]
    path = write(tmp_path, ["time,a1,time,a2", *lines])
    assert said(read_record(path), "time-unit-assumed", " 2 Hz")
    assert_is_sample(read_record(path, time_unit="ms"))


@pytest.mark.parametrize(
    "line", ["Units: g", "Unit,g", "Vertical units = mV", "# all accelerations in g"]
)
def test_a_unit_in_the_title_block_is_used_for_channels_that_are_named_alike(tmp_path, line):
    unlike = write(tmp_path, ["Test 4", line, "Range,50", "", "time,acc,hammer", *rows()])
    assert said(read_record(unlike), "unit-assumed", "Line 2 speaks of")
    assert read_record(unlike).units == ("", "")
    path = write(tmp_path, ["Test 4", line, "Range,50", "", "time,a1,a2", *rows()])
    assert read_record(path).units == ("mV" if "mV" in line else "g",) * 2
    assert said(read_record(path), "unit-assumed", "as line 2 says")
    assert read_record(path, units="g").warnings == ()
    named = write(tmp_path, [line, "time,a1 [g],a2 [g]", *rows()])
    assert read_record(named).warnings == ()


@pytest.mark.parametrize(
    "line", ["Time unit: s", "Units: m/s^2", "Unit 7 in hall B", "Units in SI"]
)
def test_other_talk_of_units_draws_no_warning(tmp_path, line):
    assert not read_record(write(tmp_path, [line, "time,a1,a2", *rows()])).diagnostics


def test_a_unit_of_time_in_the_title_block_is_used_or_pointed_out(tmp_path):
    stated = write(tmp_path, ["Time unit: ms", "time,a1,a2", *rows(time=TIME * 1000)])
    assert_is_sample(read_record(stated))
    path = write(tmp_path, ["Units of the first column: ms", "time,a1,a2", *rows()])
    assert said(read_record(path), "time-unit-assumed", "Give time_unit")
    assert read_record(path, time_unit="ms").warnings == ()
