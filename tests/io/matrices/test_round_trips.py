"""Matrices come back as they were written, whatever else stands in their file."""

import io
import struct

import numpy as np
import scipy.io
from hypothesis import given, settings, strategies as st

from structkf.io.matrices.read import file_matrices


def fortran(value, letter):
    """As 1P,E16.9 writes it: a full field if negative, and no letter before three digits."""
    mantissa, exponent = f"{value:.9E}".split("E")
    return f"{mantissa}{letter * (len(exponent) == 3)}{exponent}".rjust(16)


def op4(K, letter):
    lines = [f"{len(K):8}{len(K):8}{6:8}{2:8}KAA     1P,5E16.9"]
    for j, column in enumerate([*K.T, [1.0]], start=1):
        fields = [fortran(value, letter) for value in column]
        lines.append(f"{j:8}{1:8}{len(fields):8}")
        lines += ["".join(fields[i : i + 5]) for i in range(0, len(fields), 5)]
    return lines


@settings(max_examples=80)
@given(
    seed=st.integers(0, 999),
    size=st.integers(2, 7),
    decade=st.sampled_from([0, 11, -105]),
    letter=st.sampled_from("ED"),
    padding=st.sampled_from([1, 80]),
    layout=st.sampled_from(["op4", "market", "abaqus", "calculix"]),
)
def test_every_text_layout(tmp_path_factory, seed, size, decade, letter, padding, layout):
    A = np.random.default_rng(seed).integers(-9, 10, (size, size))
    K = (A + A.T + 40 * np.eye(size)) * 10.0**decade
    lower = [(i + 1, j + 1, fortran(K[i, j], letter)) for i in range(size) for j in range(i + 1)]
    banner = ["%%MatrixMarket matrix coordinate real symmetric", f"{size} {size} {len(lower)}"]
    suffix, lines = {
        "op4": (".op4", op4(K, letter)),
        "market": (".mtx", banner + [f"{i} {j} {v}" for i, j, v in lower]),
        "abaqus": (".mtx", [f"{i},3, {j},3, {v}" for i, j, v in lower]),
        "calculix": (".sti", [f"{j} {i} {v}" for i, j, v in lower]),
    }[layout]
    path = tmp_path_factory.getbasetemp() / f"round{suffix}"
    path.write_text("".join(f"{line:{padding}}\n" for line in lines))
    [found] = file_matrices(path).values()
    np.testing.assert_allclose(found.matrix.toarray(), K, rtol=1e-9)


def test_an_object_beside_the_matrices_is_passed_over(tmp_path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    inner = io.BytesIO()
    scipy.io.savemat(inner, {"x": np.arange(6, dtype=np.uint32)[:, None]})
    names = b"".join(element(1, text) for text in (b"note", b"MCOS", b"string"))
    opaque = element(14, element(6, struct.pack("<II", 17, 0)) + names + inner.getvalue()[128:])
    scipy.io.savemat(tmp_path / "a.mat", {"K": 2 * np.eye(2)})
    with (tmp_path / "a.mat").open("ab") as file:
        file.write(opaque)
    found = file_matrices(tmp_path / "a.mat")
    assert {name: m.matrix.toarray().tolist() for name, m in found.items()} == {
        "K": [[2, 0], [0, 2]]
    }
