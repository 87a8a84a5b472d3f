"""A result in the formats that other programs open."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from structkf._atomic import FilePath, atomic_file
from structkf.errors import InputError, suggest
from structkf.io.paraview import write_paraview
from structkf.io.store import save
from structkf.io.summary import write_summary
from structkf.io.tables import signals, write_signals_csv
from structkf.io.uff58 import write_uff58

if TYPE_CHECKING:
    from structkf.channels import Channel
    from structkf.estimation.result import History, Result


def export(result: "Result", path: FilePath) -> None:
    """Write the forces and virtual sensors, in SI, in the format of the file's suffix.

    Args:
        result: An estimate.
        path: Ends in ``.csv``, ``.mat``, or ``.uff`` or ``.unv`` for dataset 58. ``.pvd`` gives the
            motion of the whole mesh for ParaView, ``.json`` the summary, and ``.h5`` all that
            ``load`` needs.

    Raises:
        InputError: If the suffix is none of these.

    Examples:
        >>> skf.export(result, "forces.mat")
    """
    from structkf.estimation.result import Result

    if not isinstance(result, Result):
        raise InputError(f"Only a result can be exported. Use save for a {type(result).__name__}.")
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise InputError(f'Cannot export to "{path}". {suggest(suffix, _WRITERS)}')
    _WRITERS[suffix](result, path)


def write_mat(result: "Result", path: FilePath) -> None:
    """``time``, and the structure arrays ``forces`` and ``virtual``, so any name can be kept."""
    from scipy.io import savemat

    pairs, count = signals(result), len(result.forces)
    if 16 * len(result.time) * max(count, len(pairs) - count) >= 2**31:
        raise InputError("The result is too large for a MAT file. Export it as .h5 or .csv.")
    variables = {
        "time": result.time,
        "forces": _structures(pairs[:count]),
        "virtual": _structures(pairs[count:]),
        "method": result.method,
        "warnings": np.array(result.warnings, dtype=object),
    }
    with atomic_file(path) as temporary, temporary.open("wb") as stream:
        savemat(stream, variables, oned_as="column")


def _structures(pairs: list[tuple["Channel", "History"]]) -> Any:
    fields = ("name", "quantity", "unit", "at", "values", "std")
    table = np.empty(len(pairs), dtype=[(field, object) for field in fields])
    for i, (channel, history) in enumerate(pairs):
        at = channel.at if isinstance(channel.at, str) else np.array([channel.at or ()], float)
        table[i] = channel.name, channel.quantity, channel.si_unit, at, history.values, history.std
    return table


_WRITERS: dict[str, Callable[["Result", FilePath], None]] = {
    ".csv": write_signals_csv,
    ".mat": write_mat,
    ".uff": write_uff58,
    ".unv": write_uff58,
    ".pvd": write_paraview,
    ".json": write_summary,
    ".h5": save,
}
