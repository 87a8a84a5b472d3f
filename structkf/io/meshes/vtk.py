"""VTK files that meshio misreads, read by VTK itself.

Of several pieces meshio keeps the cells of the last alone. It fails on pixels, leaves out voxels,
and refuses polygonal data. VTK takes a second to load, so it is kept for these files.
"""

import mmap
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from structkf.diagnostics import warn
from structkf.io._reading import FormatError


def is_beyond_meshio(path: Path) -> bool:
    """Whether the file has several pieces or polygonal data."""
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        second_piece = data.find(b"<Piece ", data.find(b"<Piece ") + 1)
        return second_piece > 0 or bool(re.search(rb"DATASET\s+POLYDATA", data[:1000]))


def read_with_vtk(path: Path) -> Any:
    """The file as meshio's mesh. Nodes that two pieces share stay apart."""
    import pyvista as pv

    quiet = warnings.catch_warnings(action="ignore")
    with quiet, pv.vtk_verbosity("off"), pv.VtkErrorCatcher(send_to_logging=False) as caught:
        grid = pv.read(path).cast_to_unstructured_grid()
    if caught.events or not grid.n_cells:
        raise FormatError("it is damaged or cut short. Export it again.")
    if not 0 <= grid.cell_connectivity.min() <= grid.cell_connectivity.max() < grid.n_points:
        raise FormatError("a cell names a node that is not defined.")
    chains = [pv.CellType.POLY_VERTEX, pv.CellType.POLY_LINE, pv.CellType.TRIANGLE_STRIP]
    if (skipped := np.isin(grid.celltypes, chains)).any():
        warn(
            "content-skipped",
            f'"{path.name}": {skipped.sum()} poly-vertices, poly-lines or triangle strips are left '
            "out of the mesh. Triangulate them to keep them.",
        )
        grid = grid.remove_cells(skipped)
    source = pv.to_meshio(grid)
    source.field_data = {name: np.asarray(values) for name, values in grid.field_data.items()}
    return source
