"""One entry for the decks of Abaqus, CalculiX and Nastran."""

from structkf._atomic import FilePath
from structkf.fem.mesh import Mesh
from structkf.io._reading import reading
from structkf.io.decks.abaqus_constraints import add_abaqus_constraints
from structkf.io.decks.constraints import Constraints
from structkf.io.decks.nastran_constraints import add_nastran_constraints
from structkf.io.decks.properties import Properties, abaqus_properties, nastran_properties
from structkf.io.meshes.abaqus import read_abaqus
from structkf.io.meshes.builder import Geometry
from structkf.io.meshes.nastran import bulk_cards, read_nastran
from structkf.io.meshes.read import mesh_reader


def read_properties(source: FilePath | Mesh, mesh: Mesh) -> Properties:
    """Those in the deck from which ``mesh`` was read. Any other source has none."""
    if isinstance(source, Mesh):
        return Properties()
    with reading(source, "a deck") as file:
        if (reader := mesh_reader(file)) is read_abaqus:
            return abaqus_properties(file, mesh)
        return (
            nastran_properties(bulk_cards(file), mesh) if reader is read_nastran else Properties()
        )


def read_constraints(source: FilePath | Mesh, geometry: Geometry, length: float) -> Constraints:
    """The same for constraints. The geometry is in metres, and the deck's unit is ``length``."""
    found = Constraints(geometry, length)
    if not isinstance(source, Mesh):
        with reading(source, "a deck") as file:
            if (reader := mesh_reader(file)) is read_abaqus:
                add_abaqus_constraints(file, found)
            elif reader is read_nastran:
                add_nastran_constraints(bulk_cards(file), found)
    return found
