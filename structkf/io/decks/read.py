"""One entry for the decks of Abaqus, CalculiX and Nastran."""

from pathlib import Path

from structkf._atomic import FilePath
from structkf.fem.mesh import Mesh
from structkf.io._reading import reading
from structkf.io.decks.properties import Properties, abaqus_properties, nastran_properties
from structkf.io.meshes.nastran import bulk_cards

NASTRAN_SUFFIXES = (".bdf", ".nas", ".dat", ".blk", ".fem")


def read_properties(source: FilePath | Mesh | None, mesh: Mesh) -> Properties:
    """Those in the deck from which ``mesh`` was read. Any other source has none."""
    if (suffix := _suffix(source)) not in (".inp", *NASTRAN_SUFFIXES):
        return Properties()
    assert not isinstance(source, Mesh | None)
    with reading(source, "a deck") as file:
        if suffix == ".inp":
            return abaqus_properties(file, mesh)
        return nastran_properties(bulk_cards(file), mesh)


def _suffix(source: FilePath | Mesh | None) -> str:
    return "" if isinstance(source, Mesh | None) else Path(source).suffix.lower()
