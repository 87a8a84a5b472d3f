"""One entry for every format of mesh."""

from collections.abc import Callable
from pathlib import Path

from structkf._atomic import FilePath
from structkf.fem.mesh import Mesh
from structkf.io._reading import FormatError, reading
from structkf.io.meshes.abaqus import read_abaqus
from structkf.io.meshes.ansys import is_ansys, read_ansys
from structkf.io.meshes.builder import Geometry
from structkf.io.meshes.general import MESHIO_MODULES, read_general
from structkf.io.meshes.gmsh import read_gmsh
from structkf.io.meshes.nastran import read_nastran
from structkf.io.meshes.uff import read_uff
from structkf.io.unit_systems import length_in_metres

UFF_SUFFIXES = (".uff", ".unv")
_READERS: dict[str, Callable[[Path], Geometry]] = {
    ".msh": read_gmsh,
    ".inp": read_abaqus,
    ".cdb": read_ansys,
    **dict.fromkeys((".bdf", ".nas", ".dat", ".blk", ".fem"), read_nastran),
    **dict.fromkeys(UFF_SUFFIXES, read_uff),
    **dict.fromkeys(MESHIO_MODULES, read_general),
}
MESH_SUFFIXES = tuple(_READERS)


def read_mesh(path: FilePath, *, unit: str | None = None) -> Mesh:
    """The mesh in a gmsh, Abaqus, CalculiX, Nastran, Ansys, UFF or VTK file, in metres.

    Args:
        path: The file.
        unit: Its unit of length, such as ``"mm"``. By default the one that it names, or else
            metres.

    Returns:
        The mesh. Cells keep their order, nodes their numbers as ``labels``, and sets become groups.

    Raises:
        InputError: If the format is unknown, or the file is faulty.

    Examples:
        >>> import meshio
        >>> meshio.Mesh([[0, 0, 0], [400, 0, 0]], {"line": [[0, 1]]}).write("bar.vtu")
        >>> print(skf.read_mesh("bar.vtu", unit="mm").extent)
        0.4
    """
    return read_geometry(path, None if unit is None else length_in_metres(unit)).mesh


def read_geometry(
    source: FilePath | Mesh, length: float | None = None, *, otherwise: float | None = None
) -> Geometry:
    """A file's mesh in metres, with its nodes' axes. A ``Mesh`` is in metres already.

    The unit in metres is ``length``, or else the one that the file names, or else ``otherwise``.
    """
    if isinstance(source, Mesh):
        return Geometry(source)
    with reading(source, "a mesh") as file:
        geometry = mesh_reader(file)(file)
        return geometry.in_metres(length or geometry.length or otherwise)


def mesh_reader(file: Path) -> Callable[[Path], Geometry]:
    """The reader of a file's format."""
    if (reader := _READERS.get(file.suffix.lower())) is None:
        raise FormatError(f"the name of a mesh's file ends in {', '.join(MESH_SUFFIXES)}.")
    return read_ansys if file.suffix.lower() in (".dat", ".inp") and is_ansys(file) else reader
