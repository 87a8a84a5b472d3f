"""Time histories as dataset 58 of a universal file.

pyuff writes six digits of the time step, which at 51.2 kHz drifts by a sample in 400,000. The same
field holds eight or nine when its exponent is written short.
"""

from typing import TYPE_CHECKING, TextIO

import numpy as np

from structkf._atomic import FilePath, atomic_file
from structkf._values import Array
from structkf._version import __version__
from structkf.channels import Channel
from structkf.diagnostics import warn
from structkf.errors import InputError
from structkf.fem.imported.labels import parse_label
from structkf.io.tables import force_columns, signals

if TYPE_CHECKING:
    from structkf.estimation.result import Result

# The format's number for a quantity, and the powers of length and force in its unit.
_QUANTITIES = {
    "time": (17, 0, 0),
    "stress": (2, -2, 1),
    "strain": (3, 0, 0),
    "displacement": (8, 1, 0),
    "velocity": (11, 1, 0),
    "acceleration": (12, 1, 0),
    "force": (13, 0, 1),
    "moment": (1, 1, 1),
    "pressure": (15, -2, 1),
    "": (0, 0, 0),
}
_DELIMITER = "    -1\n"


def write_uff58(result: "Result", path: FilePath) -> None:
    """One dataset for each force and virtual sensor, and one for its standard deviation."""
    pairs, time = signals(result), result.time
    if not pairs:
        raise InputError("The result has no force and no virtual sensor, so no dataset to write.")
    names = iter(force_columns(channel.name for channel, _ in pairs)[1:])
    step = (time[-1] - time[0]) / max(len(time) - 1, 1)
    abscissa = _field(time[0]), _field(step)
    drift = np.abs(float(abscissa[0]) + float(abscissa[1]) * np.arange(len(time)) - time).max()
    if drift > 0.1 * step:
        warn(
            "time-base-rounded",
            f"UFF has too few digits for this time base, and shifts it by up to {drift:.2g} s.",
        )
    with atomic_file(path) as temporary, temporary.open("w", encoding="utf-8") as stream:
        for number, (channel, history) in enumerate(pairs):
            for k, values in enumerate((history.values, history.std)):
                name = " ".join(next(names).split()).encode()[:80].decode(errors="ignore")
                stream.write(_header(name, 2 * number + k + 1, channel, len(time), abscissa))
                _write_values(stream, values)
                stream.write(_DELIMITER)


def _header(name: str, number: int, channel: Channel, count: int, abscissa: tuple[str, str]) -> str:
    label = parse_label(channel.at) if isinstance(channel.at, str) else None
    node, component, sign = label or (0, 0, 1.0)
    axes = (("time", "s"), (channel.quantity, channel.si_unit), ("", ""), ("", ""))
    lines = [
        "    58",
        name,
        f"Estimated by structkf {__version__}",
        *["NONE"] * 3,
        f"{1:5}{number:10}{0:5}{0:10} {'NONE':10}{node:10}{int(sign) * (component or 0):4}"
        f" {'NONE':10}{0:10}{0:4}",
        f"{4:10}{count:10}{1:10}{abscissa[0]}{abscissa[1]}{0:13.5E}",
        *(
            "{:10}{:5}{:5}    0 {:20} {:20}".format(
                *_QUANTITIES[quantity], quantity.capitalize() or "NONE", unit or "NONE"
            )
            for quantity, unit in axes
        ),
    ]
    return _DELIMITER + "".join(f"{line:80}\n" for line in lines)


def _field(value: float) -> str:
    """13 columns that start with a blank and hold ``value`` as closely as they can."""
    forms = [f"{value:.{digits}f}" for digits in range(1, 11)]
    forms += [np.format_float_scientific(value, n, False, exp_digits=1).upper() for n in (5, 6, 7)]
    fitting = (form for form in forms if len(form) <= 12)
    return min(fitting, key=lambda form: abs(float(form) - value)).rjust(13)


def _write_values(stream: TextIO, values: Array) -> None:
    # An exponent of three digits would leave no blank before a negative number.
    values = np.where(np.abs(values) < 1e-99, 0.0, values)
    for start in range(0, len(values), 40_000):
        block = values[start : start + 40_000].tolist()
        lines, rest = divmod(len(block), 4)
        layout = ("%20.12E" * 4 + "\n") * lines + "%20.12E" * rest + "\n" * bool(rest)
        stream.write(layout % tuple(block))
