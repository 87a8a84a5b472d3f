"""One small record, and ways to write it."""

import numpy as np

RATE = 2000.0
TIME = np.arange(40) / RATE
VALUES = np.round(np.random.default_rng(0).normal(size=(40, 2)) * [1.0, 30.0], 4)


def rows(separator=",", decimal=".", time=TIME, values=VALUES):
    """The lines of the record, without its time where that is None."""
    table = values if time is None else np.column_stack([time, values])
    return [separator.join(repr(v).replace(".", decimal) for v in row) for row in table.tolist()]


def write(folder, lines, *, encoding="utf-8", newline="\n"):
    path = folder / "record.csv"
    path.write_bytes((newline.join(lines) + newline).encode(encoding))
    return path


def assert_is_sample(record, names=("a1", "a2"), units=("", ""), rate=RATE):
    np.testing.assert_array_equal(record.values, VALUES)
    assert (record.names, record.units, record.sample_rate) == (names, units, rate)
