"""Records in MAT, HDF5, NumPy, WAV and xlsx files, and in frames and arrays."""

import io
import tracemalloc
import wave
from datetime import datetime, timedelta

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io

from structkf.errors import InputError
from structkf.io.records import table
from structkf.io.records.read import read_chunks, read_record
from tests.diagnosed import said
from tests.io.records.samples import RATE, TIME, VALUES, assert_is_sample

A1, A2 = VALUES.T


def save_hdf5(path, content):
    with h5py.File(path, "w") as file:
        for name, value in content.items():
            file[name] = value.astype("S") if np.asarray(value).dtype.kind == "U" else value


def save_mat73(path, content):
    """The layout that MATLAB writes: axes reversed, and text as 16-bit codes."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in content.items():
            is_text = np.asarray(value).dtype.kind == "U"
            array = np.array([list(map(ord, row)) for row in value], "u2") if is_text else value
            file[name] = np.atleast_2d(array).T
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_npz(path, content):
    with path.open("wb") as file:
        np.savez(file, **content)


SAVERS = [scipy.io.savemat, save_mat73, save_hdf5, save_npz]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "record.bin"


@pytest.mark.parametrize("save", SAVERS)
@pytest.mark.parametrize(
    "content",
    [
        {"a1": A1, "a2": A2, "t": TIME},
        {"a1": A1, "a2": A2, "time_ms": TIME * 1000, "gain": 3.0},
        {"a1": A1[:, None], "a2": A2[None], "Fs": RATE},
        {"data": VALUES, "dt": 1 / RATE, "names": np.array(["a1", "a2"])},
        {"data": VALUES.T, "time": TIME, "channel_names": np.array(["a1", "a2"])},
    ],
    ids=lambda content: "-".join(content),
)
def test_usual_layouts_of_variables(path, save, content):
    save(path, content)
    assert_is_sample(read_record(path))


@pytest.mark.parametrize("save", SAVERS)
def test_two_candidates_are_refused_until_one_is_named(path, save):
    save(path, {"raw": VALUES * 2, "clean": VALUES, "fs": RATE})
    with pytest.raises(InputError, match="several arrays"):
        read_record(path)
    assert_is_sample(read_record(path, variable="clean"), ("0", "1"))
    with pytest.raises(InputError, match='Did you mean "clean"'):
        read_record(path, variable="claen")


@pytest.mark.parametrize("save", SAVERS)
def test_a_time_vector_of_another_length_is_reported(path, save):
    save(path, {"a1": A1, "a2": A2, "t": TIME[:-1], "fs": RATE})
    assert said(read_record(path), "time-column-guessed", '"t"', "39")


def test_matlab_structures_and_cells(path):
    cells = {"names": np.array(["a1", "a2"], object), "units": np.array(["g", ""], object)}
    scipy.io.savemat(path, {"run": {"y": VALUES, "fs": 2000, **cells}, "old": {"y": -VALUES}})
    for options in ({"group": "run"}, {"variable": "run.y"}, {"variable": "run"}):
        assert_is_sample(read_record(path, **options), units=("g", ""))


def test_hdf5_attributes_and_tables(path):
    with h5py.File(path, "w") as file:
        file.attrs["sample_rate"] = RATE
        for name, column, unit in [("a1", A1, "g"), ("a2", A2, "V")]:
            file.create_dataset(f"one/{name}", data=column).attrs["unit"] = unit
        file["two"] = np.rec.fromarrays([TIME, A1, A2], names="time,a1,a2")
    assert_is_sample(read_record(path, group="one"), units=("g", "V"))
    assert_is_sample(read_record(path, dataset="two"))


def test_hdf5_channels_at_different_rates_are_aligned(path):
    with h5py.File(path, "w") as file:
        for name, rate, count in [("a", 1000, 200), ("b", 500, 100), ("c", 500, 200)]:
            file.create_dataset(name, data=np.sin(40 * np.arange(count) / rate)).attrs["fs"] = rate
    record = read_record(path)
    assert (record.names, record.sample_rate) == (("a", "b", "c"), 1000)
    np.testing.assert_allclose(
        record.values[:199].T, [np.sin(40 * record.time[:199])] * 3, atol=1e-7
    )


def test_packed_integers_are_scaled(path):
    with h5py.File(path, "w") as file:
        file["a"] = np.arange(10, dtype="i2") % 3
        file["a"].attrs.update(scale_factor=0.5, add_offset=1.0)
    assert read_record(path).values[:3, 0].tolist() == [1, 1.5, 2]


@pytest.mark.parametrize(
    "array", [VALUES, np.asfortranarray(VALUES), VALUES.T, VALUES.astype(">f8")]
)
def test_arrays_and_npy_files_in_any_order(tmp_path, array):
    np.save(tmp_path / "r.npy", array)
    for source in (tmp_path / "r.npy", array, array.tolist()):
        assert_is_sample(read_record(source, sample_rate=RATE), ("0", "1"))


def test_a_wide_array_can_keep_its_rows_as_samples():
    assert said(read_record(VALUES.T), "orientation-guessed", "transpose")
    assert read_record(VALUES.T, transpose=False).values.shape == (2, 40)


@pytest.mark.parametrize("source", [VALUES * 1j, np.zeros((3, 4, 5)), [], None, [["a", "b"]]])
def test_what_is_no_real_matrix_is_refused(source):
    with pytest.raises(InputError, match="real numbers"):
        read_record(source)


def test_pickled_arrays_are_not_loaded(tmp_path):
    np.save(tmp_path / "r.npy", np.array([{"a": 1}]))
    with pytest.raises(InputError, match="pickled"):
        read_record(tmp_path / "r.npy")


def test_absurd_sizes_are_refused_without_setting_memory_aside(tmp_path):
    with (tmp_path / "r.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12, 4)}
        np.lib.format.write_array_header_1_0(file, header)
    with h5py.File(tmp_path / "r.h5", "w") as file:
        file.create_dataset("huge", (10**13, 4), "f8", chunks=(100, 4))
        file.create_dataset("hollow", (10**7, 4), "f8", chunks=(100, 4))
    for name, dataset, cause in [
        ("r.npy", None, "cut short"),
        ("r.h5", "huge", "limit"),
        ("r.h5", "hollow", "holds 0 bytes"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_record(tmp_path / name, dataset=dataset)


@pytest.mark.parametrize("save", SAVERS)
def test_a_file_cut_short_is_refused(path, save):
    save(path, {"data": VALUES})
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="cut short"):
        read_record(path)


@pytest.mark.parametrize("suffix", ["npy", "h5"])
def test_chunks_never_hold_the_whole_array(tmp_path, monkeypatch, suffix):
    values = np.random.default_rng(0).normal(size=(50_000, 20))
    path = tmp_path / f"r.{suffix}"
    np.save(path, values) if suffix == "npy" else save_hdf5(path, {"data": values})
    monkeypatch.setattr(table, "BLOCK_VALUES", 20_000)
    read_record(path)
    tracemalloc.start()
    for number, chunk in enumerate(read_chunks(path, samples=1000)):
        assert (chunk.values == values[1000 * number :][:1000]).all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert number == 49
    assert peak < values.nbytes / 4


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_wav_samples_are_fractions_of_full_scale(path, width):
    half = 2 ** (8 * width - 2)
    codes = [code + 128 * (width == 1) for code in (0, half, -half, -2 * half)]
    with wave.open(str(path), "wb") as file:
        file.setparams((2, width, 48000, 0, "NONE", ""))
        file.writeframes(b"".join(c.to_bytes(width, "little", signed=width > 1) for c in codes))
    record = read_record(path)
    assert record.values.tolist() == [[0, 0.5], [-0.5, -1]]
    assert (record.sample_rate, record.units) == (48000, ("FS", "FS"))


def test_xlsx_with_a_cover_sheet_titles_and_stamps(path):
    book = openpyxl.Workbook()
    book.active.append(["Report", 7])
    sheet = book.create_sheet("Run")
    for row in [["Hammer test"], [], [None, "Time", "a1", "a2"], [None, None, "g", "g"]]:
        sheet.append(row)
    for i, row in enumerate(VALUES.tolist()):
        sheet.append([None, datetime(2024, 5, 1, 9) + timedelta(seconds=i / 100), *row])
    book.save(path)
    assert_is_sample(read_record(path), units=("g", "g"), rate=100)
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="Name the sheet"):
        read_record(path)
    assert read_record(path, sheet="Run").samples == read_record(path, sheet=2).samples == 40


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(TIME),
        pd.Index(np.arange(40) * 500, name="time [us]"),
        pd.to_timedelta(TIME, unit="s"),
        pd.date_range("2024-05-01", periods=40, freq="500us", tz="Europe/Paris"),
    ],
)
def test_a_frame_has_its_time_in_the_index_or_a_column(index):
    frame = pd.DataFrame(VALUES, index, ["a1 [g]", "a2"])
    assert_is_sample(read_record(frame), units=("g", ""))
    assert_is_sample(read_record(frame.reset_index()), units=("g", ""))


def test_frames_with_unit_rows_and_words():
    frame = pd.read_csv(io.StringIO("t,a,note\ns,g,-\n0,1,x\n0.01,2,y\n"), header=[0, 1])
    record = read_record(frame)
    assert (record.names, record.units, record.sample_rate) == (("a",), ("g",), 100)
    with pytest.raises(InputError, match='"oops" among its numbers'):
        read_record({"a": [1, 2, "oops"]})


@pytest.mark.parametrize(
    "content",
    [{"data": np.column_stack([TIME, VALUES])}, {"t": TIME, "a1": A1, "a2": A2}],
    ids=["time inside the matrix", "one vector a channel"],
)
def test_units_that_fit_no_array_are_not_dropped_in_silence(tmp_path, content):
    np.savez(path := tmp_path / "record.npz", **content, units=["g", "g"])
    assert said(read_record(path), "unit-assumed", '"units"', " 2 ")
    given = read_record(path, units="g")
    assert given.units == ("g", "g") and not said(given, "unit-assumed")


def test_a_time_column_under_the_unit_of_its_whole_matrix_is_pointed_out(tmp_path):
    path = tmp_path / "record.npz"
    np.savez(path, data=np.column_stack([TIME, VALUES]), units="g", fs=RATE)
    assert said(read_record(path), "time-column-guessed", "time_column = 0", 'time_unit = "s"')
    assert_is_sample(read_record(path, time_column=0, time_unit="s"), ("0", "1"), ("g", "g"))
