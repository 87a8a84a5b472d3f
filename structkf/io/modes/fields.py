"""Mode shapes as the point data of a VTU file, or of another that meshio reads."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from structkf.errors import suggest
from structkf.fem.imported.labels import node_labels
from structkf.io._reading import FormatError, require_within
from structkf.io.meshes.builder import Geometry
from structkf.io.meshes.general import from_meshio
from structkf.io.modes.shapes import FileModes

_MODE = re.compile(r"mode(?!l)|shape|eig|phi|\dhz|\d hz", re.I)
_NOT_MOTION = re.compile(r"stress|strain|force|rot|magn|norm(?!al ?mode)|imag", re.I)
_HERTZ = re.compile(r"(\d+(?:\.\d*)?(?:e[+-]?\d+)?)[ _]?(k?)hz", re.I)
_FIELD_DATA = {
    "frequencies": r"(eigen|natural_?)?freq(s|uency|uencies)?(_?hz)?",
    "damping_ratios": r"damping(_?ratios?)?|zeta",
    "modal_masses": r"modal_?mass(es)?",
}


def mode_fields(source: Any) -> list[str]:
    """The point data whose names speak of modes, in the order of the numbers in the names."""
    names = [n for n in source.point_data if _MODE.search(n) and not _NOT_MOTION.search(n)]
    return sorted(names, key=lambda name: [float(n) for n in re.findall(r"\d+\.?\d*", name)])


def field_modes(source: Any, fields: Sequence[str] | None) -> FileModes:
    """The modes in ``fields``, each with 3 or 6 components, or with 1 for motion along z.

    Frequencies are field data, or are in the names, as in ``mode 1 (12.5 Hz)``.
    """
    mesh, data = from_meshio(source), source.point_data
    names = mode_fields(source) if fields is None else list(fields)
    if not names:
        raise FormatError(f"no point data is named as a mode. Give fields. {suggest('', data)}")
    require_within(len(names) * len(mesh.points) * 6, "mode shape values")
    shapes = np.zeros((len(names), len(mesh.points), 6))
    for shape, name in zip(shapes, names, strict=True):
        if name not in data:
            raise FormatError(f'it has no point data "{name}". {suggest(name, data)}')
        values = np.reshape(data[name], (len(mesh.points), -1))
        if values.shape[1] not in (1, 2, 3, 6):
            raise FormatError(f'"{name}" has {values.shape[1]} components, not 1, 2, 3 or 6.')
        if values.shape[1] == 1:
            if np.ptp(mesh.points[:, 2]) > 1e-6 * mesh.extent:
                raise FormatError(
                    f'"{name}" has no direction, and the mesh is not flat in x and y.'
                )
            values = values * [0, 0, 1]
        shape[:, : values.shape[1]] = values

    # Field data lists all the file's modes, of which ``fields`` may choose some.
    every = mode_fields(source) if set(names) <= set(mode_fields(source)) else names
    given = {
        role: np.ravel(values)[[every.index(name) for name in names]].astype(float)
        for role, pattern in _FIELD_DATA.items()
        for key, values in source.field_data.items()
        if re.fullmatch(pattern, key.replace(" ", "_"), re.I) and np.size(values) == len(every)
    }
    named = [match for name in names if (match := _HERTZ.search(name))]
    if len(named) == len(names):
        given.setdefault("frequencies", np.array([float(m[1]) * 1e3 ** len(m[2]) for m in named]))
    return FileModes(
        labels=node_labels(mesh),
        shapes=shapes,
        frequencies=given.get("frequencies"),
        modal_masses=given.get("modal_masses", np.zeros(len(names))).astype(complex),
        damping_ratios=given.get("damping_ratios", np.zeros(len(names))),
        geometry=Geometry(mesh),
    )
