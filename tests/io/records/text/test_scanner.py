import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from structkf.errors import InputError
from structkf.io.records.read import read_record
from structkf.io.records.text import rows, source
from structkf.io.records.text.scanner import scan
from tests.io.records import samples


@pytest.mark.parametrize("form", ["%r", "%.18e", "%.6g", "%.15g", "%.17f", "random digits"])
def test_numbers_are_rounded_as_float_rounds_them(form):
    rng = np.random.default_rng(0)
    powers = rng.integers(-200, 200, 20_000) * (form != "%.17f")
    if form == "random digits":
        wholes = rng.integers(0, 10**19, len(powers), dtype=np.uint64)
        cells = [f"{whole}e{power}" for whole, power in zip(wholes, powers, strict=True)]
    else:
        cells = [form % value for value in (rng.normal(size=len(powers)) * 10.0**powers).tolist()]
    cells += ["9007199254740993", "1e23", "-0.0", "0e99", "18446744073709551617", "4.9e-324"]
    found = scan("\n".join(cells), ",", ".", [0])
    settled = np.delete(np.arange(len(cells)), found.unread[:, 0])
    assert found.values[settled].tobytes() == np.array([float(cells[i]) for i in settled]).tobytes()
    assert len(settled) > 0.99 * len(cells)


def outcome(path, worth_scanning):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rows, "_WORTH_SCANNING", worth_scanning)
        patch.setattr(source, "_PIECE_SIZE", 120)
        try:
            record = read_record(path)
        except InputError as error:
            return str(error)
    return repr(record.values.tolist()), record.sample_rate, record.warnings


@settings(max_examples=300)
@given(
    dialect=st.sampled_from([(",", "."), (";", ","), ("\t", "."), (" ", "."), (" ", ",")]),
    first=st.sampled_from(["time", "a0", "stamp"]),
    noise=st.lists(st.sampled_from([*',;\t "\n.-+e#µ', "7", "nan", '"1"', "e-3"]), max_size=3),
    position=st.integers(20, 700),
    cut=st.integers(0, 9),
)
def test_the_scanner_and_the_line_parser_agree(
    tmp_path_factory, dialect, first, noise, position, cut
):
    separator = dialect[0]
    lines = samples.rows(*dialect, time=samples.VALUES[:, 0] if first == "a0" else samples.TIME)
    if first == "stamp":
        lines = [f"10:00:0{line}" for line in lines]
    sound = "\n".join([separator.join([first, "a1", "a2"]), *lines])
    content = sound[:position] + "".join(noise) + sound[position + cut :]
    path = samples.write(tmp_path_factory.getbasetemp(), [content])
    assert outcome(path, 0) == outcome(path, math.inf)
