"""The binary files of acquisition systems, whose libraries are extras."""

import struct
import sys

import numpy as np
import pytest

from structkf.errors import InputError
from structkf.io.inspection import inspect_file
from structkf.io.records.read import read_record
from tests.diagnosed import said
from tests.io.records.samples import RATE, TIME, VALUES, assert_is_sample

A1, A2 = VALUES.T


def catman(*channels, step=0.5):
    """The header of the file and of each channel, and then each channel's doubles."""

    def text(value):
        return struct.pack("<h", len(data := value.encode("cp1252"))) + data

    head = text("") * 33 + struct.pack("<hi", len(channels), 0) + bytes(4 * len(channels) + 4)
    for number, (name, unit, values) in enumerate(channels):
        head += struct.pack("<hi", number, len(values)) + text(name) + text(unit) + text("")
        head += struct.pack("<hhdidd", 0, 8, 45000.0, 148, 45000.0, step) + bytes(132 + 11)
    data = b"".join(np.asarray(values, "<f8").tobytes() for _, _, values in channels)
    return struct.pack("<hi", 5012, 6 + len(head)) + head + data


def ide(path, blocks=range(4)):
    """Two axes at 2048 Hz, in counts of 0.01 g, with times in 32768ths of a second."""
    import ebmlite

    axes = [
        {"SubChannelID": i, "SubChannelName": name, "SubChannelLabel": "Acceleration",
         "SubChannelUnits": "g", "SubChannelSensorRef": 1}
        for i, name in enumerate(("a1", "a2"))
    ]  # fmt: skip
    channel = {"ChannelID": 8, "ChannelName": "Main", "ChannelFormat": "<hh", "SubChannel": axes}
    line = {"CalID": 1, "CalReferenceValue": 0.0, "PolynomialCoef": [0.01, 0.0]}
    counts = np.round(VALUES * 100).astype("<i2")
    content = {
        "RecordingProperties": {
            "SensorList": {"Sensor": [{"SensorID": 1, "SensorName": "PE"}]},
            "ChannelList": {"Channel": [channel | {"ChannelCalibrationIDRef": 1}]},
        },
        "CalibrationList": {"UnivariatePolynomial": [line]},
        "ChannelDataBlock": [
            {"ChannelIDRef": 8, "StartTimeCodeAbs": 160 * b, "EndTimeCodeAbs": 160 * b + 144,
             "ChannelDataPayload": counts[10 * b : 10 * b + 10].tobytes()}
            for b in blocks
        ],
    }  # fmt: skip
    with path.open("wb") as file:
        ebmlite.loadSchema("mide_ide.xml").encode(file, content, headers=True)
    return counts / 100


@pytest.mark.parametrize(
    ("start", "module", "extra"),
    [
        (b"MDF     4.10    ", "asammdf", "mdf"),
        (b"\x1a\x45\xdf\xa3\x9f\x42\x82\x84mide", "idelib.importer", "ide"),
        (catman(("a", "g", A1)), "apread.apreader", "catman"),
    ],
    ids=["mdf", "ide", "catman"],
)
def test_a_missing_library_is_named_with_its_command(tmp_path, monkeypatch, start, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / "run").write_bytes(start + bytes(100))
    with pytest.raises(InputError, match=rf'pip install "structkf\[{extra}\]"'):
        inspect_file(tmp_path / "run")


@pytest.mark.parametrize("time", [[], [("Time  1 - default", "s", TIME)]])
def test_catman_is_read_without_a_word_on_the_terminal(tmp_path, capfd, time):
    pytest.importorskip("apread")
    content = catman(*time, ("a1", "m/s²", A1), ("a2", "µm/m", A2))
    (tmp_path / "a.bin").write_bytes(content)
    assert_is_sample(read_record(tmp_path / "a.bin"), units=("m/s²", "µm/m"))
    (tmp_path / "b.bin").write_bytes(catman(("lag", "s", A1), ("a2", "g", A2)))
    assert read_record(tmp_path / "b.bin").names == ("lag", "a2")
    assert capfd.readouterr() == ("", "")
    (tmp_path / "a.bin").write_bytes(content[:-50])
    with pytest.raises(InputError, match='cut short within the channel "a2"'):
        read_record(tmp_path / "a.bin")


def test_ide_is_calibrated_and_its_lost_blocks_are_gaps(tmp_path):
    pytest.importorskip("idelib")
    expected = ide(path := tmp_path / "a.ide")
    record = read_record(path)
    assert (record.names, record.units, record.sample_rate) == (("a1", "a2"), ("g", "g"), 2048)
    np.testing.assert_allclose(record.values, expected)
    assert read_record(path, variable="Main/a2").names == ("a2",)
    ide(path, (0, 1, 3))
    expected[20:30] = np.nan
    np.testing.assert_allclose(read_record(path).values, expected)
    path.write_bytes(path.read_bytes()[:-15])
    assert said(read_record(path), "file-incomplete", "cut short")


def test_an_ide_file_with_a_damaged_header_is_refused_and_nothing_is_logged(tmp_path, caplog):
    pytest.importorskip("idelib")
    ide(path := tmp_path / "a.ide")
    import ebmlite

    element = ebmlite.loadSchema("mide_ide.xml")["SubChannelID"]
    path.write_bytes(path.read_bytes().replace(element.id.to_bytes(2, "big"), b"\x7f\x01"))
    with pytest.raises(InputError, match="description of the sensors"):
        read_record(path)
    assert not caplog.records


@pytest.mark.parametrize("version", ["3.30", "4.10"])
def test_mdf_channels_are_converted_and_aligned(tmp_path, version):
    asammdf = pytest.importorskip("asammdf")
    Signal, counts = asammdf.Signal, np.arange(40, dtype="i2")
    with asammdf.MDF(version=version) as file:
        scaled = Signal(counts, TIME, unit="kN", name="f", conversion={"a": 0.5, "b": 1})
        file.append([Signal(A1, TIME, unit="g", name="a1"), scaled])
        file.append([Signal(1000 * TIME[::4], TIME[::4], unit="mm", name="ramp")])
        file.append([Signal(np.arange(6), np.arange(6.0) ** 4 / 1e5, name="gear")])
        path = file.save(tmp_path / "a.mdf")
    record = read_record(path)
    assert (record.names, record.units) == (("a1", "f", "ramp"), ("g", "kN", "mm"))
    assert record.sample_rate == RATE and said(record, "content-skipped", 'left out: "gear"')
    expected = np.column_stack([A1, counts / 2 + 1, 1000 * TIME])
    np.testing.assert_allclose(record.values[:37], expected[:37], atol=1e-9)
    with pytest.raises(InputError, match='"gear" cannot be used'):
        read_record(path, variable="gear")
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="Cannot read"):
        read_record(path)


def test_invalid_mdf_samples_are_missing(tmp_path):
    asammdf = pytest.importorskip("asammdf")
    with asammdf.MDF(version="4.10") as file:
        file.append([asammdf.Signal(A1, TIME, name="a1", invalidation_bits=np.arange(40) == 3)])
        path = file.save(tmp_path / "a.mf4")
    np.testing.assert_array_equal(
        read_record(path).values[:, 0], np.where(TIME[3] == TIME, np.nan, A1)
    )
