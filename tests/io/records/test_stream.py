import io

import numpy as np
import pytest
from hypothesis import given, strategies as st

import structkf as skf
from structkf.io.records.options import ReadOptions
from structkf.io.records.stream import read_stream


class Trickle(io.BytesIO):
    size = 999

    def read1(self, _):
        return super().read1(self.size)


def read(source, **options):
    items = list(read_stream(source, ReadOptions(**options)))
    chunks = [item for item in items if isinstance(item, skf.Record)]
    return chunks, [item.code for item in items if item not in chunks]


@given(st.integers(30, 50_000), st.sampled_from([5, 6, 9]), st.integers(1, 3000))
def test_each_sample_keeps_its_time_through_a_gap_and_a_new_rate(size, digits, lost):
    time = np.delete(np.arange(3000 + lost), np.s_[1500 : 1500 + lost]) / 8192
    time = 7 + np.append(time, time[-1] + np.arange(1, 1500) / 5000)
    text = "time (s);a (g)\r\n" + "".join(f"{t:.{digits}f};{k % 7}\r\n" for k, t in enumerate(time))
    source = Trickle(text.replace(".", ",").encode() + b"8,1;")
    source.size = size
    chunks, codes = read(source)
    assert np.concatenate([chunk.time for chunk in chunks]) == pytest.approx(time, abs=1e-4)
    assert np.vstack([chunk.values for chunk in chunks])[:, 0].tolist() == [
        k % 7 for k in range(len(time))
    ]
    assert (chunks[0].sample_rate, chunks[-1].sample_rate) == (8192, 5000)
    assert (chunks[0].units, codes) == (("g",), ["file-incomplete"])


def test_a_faulty_line_of_an_untimed_stream_keeps_its_place():
    rows = [f"{k % 5},{k % 3}\n" for k in range(2000)]
    rows[1500] = "1,2,3,4\n"
    chunks, codes = read(Trickle("".join(["a,b\n", *rows]).encode()), sample_rate=100)
    values = np.vstack([chunk.values for chunk in chunks])
    assert (len(values), np.flatnonzero(np.isnan(values[:, 0])).tolist()) == (2000, [1500])
    assert codes == ["content-skipped"]


def test_a_binary_file_gives_what_it_does_when_read_whole(tmp_path):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).standard_normal((20_000, 3)))
    chunks, _ = read(tmp_path / "a.npy", sample_rate=100)
    whole = skf.read_record(tmp_path / "a.npy", sample_rate=100)
    assert np.array_equal(np.vstack([chunk.values for chunk in chunks]), whole.values)
    assert chunks[-1].time[-1] == pytest.approx(whole.time[-1])
