"""Datasets 58, 58b and 164, written by the format's rules."""

from itertools import cycle

import numpy as np

MILLIMETRES, INCHES, METRES = (1e3, 1.0), (1 / 0.0254, 1 / 4.4482216152605), (1.0, 1.0)


def units(length, force, kind=164):
    factors = "".join(f"{f:25.17E}" if kind == 164 else f"{f:13.5E}" for f in (length, force, 1))
    offset = f"{273.15:25.17E}\n" * (kind == 164)
    return f"    -1\n{kind:6}\n{9:10}{'own':20}\n{factors}\n{offset}    -1\n".encode()


def axis(data_type=0, unit="NONE", exponents=(0, 0)):
    return f"{data_type:10}{exponents[0]:5}{exponents[1]:5}{0:5} {'NONE':20} {unit:20}"


def ibm(value, size):
    """System/370: a sign, a power of 16 in excess of 64, and a fraction below 1."""
    power = 0
    while abs(value) >= 16.0**power:
        power += 1
    while value and abs(value) < 16.0 ** (power - 1):
        power -= 1
    fraction = int(abs(value) / 16.0**power * 2 ** (8 * size - 8))
    return bytes([128 * (value < 0) + 64 + power]) + fraction.to_bytes(size - 1, "big")


def function(
    values, *, x=None, double=False, binary=None, title="NONE", direction=3, reference=3,
    abscissa=None, above=None, below=None, number=lambda v, w: f"{v:{w}.{5 if w == 13 else 12}E}",
):  # fmt: skip
    """``binary`` is the byte order and the format of its numbers, as the format's codes."""
    values = np.asarray(values)
    is_complex = np.iscomplexobj(values)
    columns = ([] if x is None else [x]) + ([values.real, values.imag] if is_complex else [values])
    sizes = [4] * (x is not None) + [8 if double else 4] * (1 + is_complex)
    flat = list(zip(np.column_stack(columns).ravel().tolist(), cycle(sizes)))
    first = "    58"
    if binary:
        order = "<" if binary[0] == 1 else ">"
        body = b"".join(
            ibm(v, size) if binary[1] == 3 else np.array(v, f"{order}f{size}").tobytes()
            for v, size in flat
        )
        first += f"b{binary[0]:6}{binary[1]:6}{11:12}{len(body):12}{0:6}{0:6}{0:12}{0:12}"
    else:
        fields = [number(v, 13 if size == 4 else 20) for v, size in flat]
        count = 6 if not double else 3 if len(sizes) == 3 else 4
        lines = ("".join(fields[i : i + count]) for i in range(0, len(fields), count))
        body = "".join(f"{line:80}\n" for line in lines).encode()
    precision = (6 if double else 5) if is_complex else (4 if double else 2)
    header = [
        *["    -1", first, title, *["NONE"] * 4],
        f"{4 if is_complex else 1:5}{0:10}{0:5}{0:10} {'NONE':10}{1:10}{direction:4} {'NONE':10}"
        f"{2:10}{reference:4}",
        f"{precision:10}{len(values):10}{int(x is None):10}{0:13.5E}{0.001:13.5E}{0:13.5E}",
        abscissa or axis(18 if is_complex else 17),
        *[above or axis(12), below or axis(), axis()],
    ]
    return "".join(f"{line:80}\n" for line in header).encode() + body + b"    -1\n"
