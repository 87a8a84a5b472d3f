"""Records in UFF, TDMS and LVM files."""

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter

from structkf.errors import InputError
from structkf.io.records.frequency_responses import read_frequency_responses
from structkf.io.records.read import read_record
from tests.diagnosed import said
from tests.io.records.samples import RATE, TIME, VALUES, assert_is_sample, rows, write

A1, A2 = VALUES.T


def dataset_58(values, *, name="NONE", node=101, step=1 / RATE, above=(12, "g"), below=(0, "NONE")):
    """The lines of a function, which is a frequency response where it is complex."""
    is_complex = np.iscomplexobj(values)
    numbers = [f"{number:13.5E}" for number in np.ascontiguousarray(values).view(float)]
    axes = [(18, "Hz") if is_complex else (17, "s"), above, below, (0, "NONE")]
    return [
        *["    -1", "    58", name, *["NONE"] * 4],
        f"{4 if is_complex else 1:5}{0:10}{0:5}{0:10} {'NONE':10}{node:10}{3:4} {'NONE':10}"
        f"{7:10}{-1:4}",
        f"{5 if is_complex else 2:10}{len(values):10}{1:10}{0:13.5E}{step:13.5E}{0:13.5E}",
        *(f"{code:10}{0:5}{0:5}{0:5} {'NONE':20} {unit:20}" for code, unit in axes),
        *("".join(numbers[i : i + 6]) for i in range(0, len(numbers), 6)),
        "    -1",
    ]


MILLIMETRES = [
    *["    -1", "   164", f"{5:10}{'mm (milli newton)':20}{2:10}"],
    *["".join(f"{factor:25.17E}".replace("E", "D") for factor in (1e3, 1e3, 1))],
    *[f"{273.15:25.17E}", "    -1"],
]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "  \n"])
def test_uff_functions_are_channels_at_the_true_rate(tmp_path, encoding, newline):
    lines = dataset_58(A1, step=1 / 65536, above=(12, "m/s²"))
    lines += dataset_58(A2, step=1 / 65536, node=102)
    record = read_record(write(tmp_path, lines, encoding=encoding, newline=newline))
    assert_is_sample(record, ("101Z+", "102Z+"), ("m/s²", "g"), 65536)


def test_uff_with_one_dataset_takes_its_title_as_the_name(tmp_path):
    record = read_record(write(tmp_path, dataset_58(A1, name="a1")))
    assert (record.names, record.values[:, 0].tolist()) == (("a1",), A1.tolist())


def test_uff_without_a_unit_label_follows_the_unit_system(tmp_path):
    record = read_record(write(tmp_path, MILLIMETRES + dataset_58(A1, above=(12, "NONE"))))
    assert record.units == ("m/s^2",)
    np.testing.assert_allclose(record.values[:, 0], A1 / 1000)


def test_binary_uff_keeps_bytes_that_look_like_line_ends(tmp_path):
    data = b"\n\r\n\r\x1a\0\r\n\r\n\r\n  \r\n" + np.float32([1, 2]).tobytes()
    lines = dataset_58(np.zeros(6))[:13]
    lines[1] = f"    58b{1:6}{2:6}{11:12}{len(data):12}{0:6}{0:6}{0:12}{0:12}"
    (tmp_path / "r.uff").write_bytes(
        ("\r\n".join([*lines, ""]).encode() + data + b"    -1\r\n") * 2
    )
    expected = np.frombuffer(data, "<f4").tolist()
    assert read_record(tmp_path / "r.uff").values.T.tolist() == [expected, expected]


def test_uff_that_lost_lines_is_refused(tmp_path):
    lines = dataset_58(A1) + dataset_58(A2)
    with pytest.raises(InputError, match="cut short"):
        read_record(write(tmp_path, lines[:-3]))
    with pytest.raises(InputError, match="states 40 values, but holds 34"):
        read_record(write(tmp_path, lines[:14] + lines[15:]))


@pytest.mark.parametrize(
    ("above", "below", "factor", "quantity"),
    [
        ((12, "g"), (13, "lbf"), 9.80665 / 4.4482216152605, "acceleration"),
        ((0, "(mm/s)/N"), (0, "NONE"), 1e-3, "velocity"),
        ((8, "NONE"), (13, "N"), 1e-3, "displacement"),
    ],
)
def test_frequency_responses_come_in_si(tmp_path, above, below, factor, quantity):
    path = write(
        tmp_path, MILLIMETRES + dataset_58(A1 + 1j * A2, step=0.5, above=above, below=below)
    )
    [response] = read_frequency_responses(path)
    np.testing.assert_allclose(response.values, (A1 + 1j * A2) * factor)
    np.testing.assert_allclose(response.frequencies, np.arange(40) / 2)
    assert (response.response, response.reference) == ("101Z+", "7X-")
    assert (response.response_quantity, response.reference_quantity) == (quantity, "force")
    with pytest.raises(InputError, match="frequency response functions, not records"):
        read_record(path)


def test_frequency_responses_in_volts_or_of_the_wrong_quantity_are_refused(tmp_path):
    for above, cause in [((12, "V"), "calibrated"), ((12, "mm"), "no unit of")]:
        with pytest.raises(InputError, match=cause):
            read_frequency_responses(write(tmp_path, dataset_58(A1 + 1j, above=above)))


def write_tdms(folder, *channels):
    with TdmsWriter(folder / "r.tdms") as writer:
        writer.write_segment([ChannelObject(*channel) for channel in channels])
    return folder / "r.tdms"


def test_tdms_waveforms_keep_unit_rate_and_start(tmp_path):
    timing = {"wf_increment": 1 / RATE, "wf_start_offset": -0.25, "unit_string": "g"}
    path = write_tdms(tmp_path, ("run", "a1", A1, timing), ("run", "a2", A2, timing))
    assert_is_sample(read_record(path), units=("g", "g"))
    assert read_record(path).start == -0.25
    path.write_bytes(path.read_bytes()[:-40])
    assert said(read_record(path), "file-incomplete")


def test_tdms_with_a_time_channel(tmp_path):
    path = write_tdms(tmp_path, ("run", "Time", TIME), ("run", "a1", A1), ("run", "a2", A2))
    assert_is_sample(read_record(path))


def test_tdms_channels_at_other_rates_and_starts_are_aligned(tmp_path):
    def channel(name, rate, count, delay):
        start = np.datetime64("2024-05-01") + np.timedelta64(delay, "us")
        values = np.sin(300 * (np.arange(count) / rate + delay / 1e6))
        return name, "a", values, {"wf_increment": 1 / rate, "wf_start_time": start}

    path = write_tdms(tmp_path, channel("fast", 2048, 400, 0), channel("slow", 500, 90, 10300))
    record = read_record(path)
    assert (record.names, record.sample_rate) == (("fast/a", "slow/a"), 2048)
    covered = np.isfinite(record.values[:, 1])
    assert np.flatnonzero(covered)[[0, -1]].tolist() == [22, 385]
    np.testing.assert_allclose(*record.values[covered].T, atol=2e-3)
    assert read_record(path, group="slow").sample_rate == 500


def lvm(*segments, separator="\t"):
    """The lines of a file whose segments are (X0, time of day, rows)."""
    lines = ["LabVIEW Measurement|", "Separator|Tab", "***End_of_Header***|"]
    for start, stamp, body in segments:
        lines += [
            "|",
            "Channels|2||",
            f"Samples|{len(body)}|{len(body)}|",
            f"Time|{stamp}|{stamp}|",
        ]
        lines += ["Y_Unit_Label|g|g|", f"X0|{start}|{start}|", "Delta_X|0.0005|0.0005|"]
        lines += ["***End_of_Header***|||", "X_Value|a1|a2|Comment", *body]
    return [line.replace("|", separator) for line in lines]


UNTIMED = [f"|{row}" for row in rows("|", time=None)]


@pytest.mark.parametrize("separator", "\t,")
@pytest.mark.parametrize("second", [(0.01, "10:00:00"), (0, "10:00:00.01")])
def test_lvm_segments_that_follow_on_are_joined(tmp_path, separator, second):
    first = [UNTIMED[0] + "|first hit", *UNTIMED[1:20]]
    lines = lvm((0, "10:00:00", first), (*second, UNTIMED[20:]), separator=separator)
    assert_is_sample(read_record(write(tmp_path, lines)), units=("g", "g"))


def test_lvm_segments_of_separate_runs_must_be_chosen(tmp_path):
    path = write(tmp_path, lvm((0, "10:00:00", UNTIMED[:9]), (0, "10:05:00", UNTIMED)))
    with pytest.raises(InputError, match="separate runs"):
        read_record(path)
    assert_is_sample(read_record(path, dataset=1), units=("g", "g"))


def test_the_time_column_of_an_lvm_file_wins_over_its_step(tmp_path):
    path = write(tmp_path, lvm((0, "10:00:00", rows("|", time=TIME * 2))))
    assert_is_sample(read_record(path), units=("g", "g"), rate=1000)
    assert said(read_record(path), "sample-rate-conflict")
