"""The formats of records, and how each is recognised by its content."""

import importlib
import re
import zipfile
from pathlib import Path
from types import ModuleType

from structkf.errors import InputError, suggest
from structkf.io._encoding import guess_encoding
from structkf.io.records.formats.text import LAYOUTS
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import NotARecordError, Notes, Table
from structkf.io.records.text.encoding import first_bytes

_COMMON = {"sample_rate", "start", "format", "time_column", "time_unit", "names", "units"}
_ARRAYS = {"variable", "dataset", "group", "transpose"}
_ROWS = {"skip_rows", "header_row", "unit_row", "decimal"}
FORMATS = {
    **{name: {"encoding", "separator", *_ROWS} for name in ("text", *LAYOUTS)},
    "xlsx": {"sheet", *_ROWS},
    "lvm": {"encoding", "dataset"},
    "uff": {"encoding", "dataset"},
    "tdms": {"group", "variable", "dataset"},
    "mat": _ARRAYS,
    "hdf5": _ARRAYS,
    "npy": _ARRAYS,
    "wav": set(),
    "mdf": {"group", "variable", "dataset"},
    "ide": {"group", "variable", "dataset"},
    "catman": {"variable", "dataset"},
}
"""The options of each format."""

ARRAY_FORMATS = ("mat", "hdf5", "npy")
"""Their modules also have a function ``variables``."""

_ALIASES = {"csv": "text", "tsv": "text", "txt": "text", "unv": "uff", "h5": "hdf5", "npz": "npy"}
_ALIASES |= {"mf4": "mdf", "at2": "peer"}
_SIGNATURES = {
    rb"MATLAB \d\.\d MAT-file": "mat",
    rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n": "hdf5",
    rb"\x93NUMPY": "npy",
    rb"TDSm": "tdms",
    rb"(RIFF|RIFX|RF64)....WAVE": "wav",
    rb"(MDF     |UnFinMF )\d\.\d": "mdf",
    rb"\x1a\x45\xdf\xa3.{0,60}mide": "ide",
    rb"[\x92-\x99]\x13...\x00": "catman",  # its version, 5010 or later, and where its data begin
}
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook or another Office file. Save it as xlsx or CSV",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf": "compressed. Unpack it first",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file that it stands for",
    rb"CDF[\x01\x02\x05]": "a netCDF file of version 3. Convert it with nccopy -k nc4",
    rb"\|CF,\d": "an imc FAMOS file. Export it as MAT, MDF or CSV",
    rb"TDSh": "the index of a TDMS file. Give the .tdms file beside it",
}
_MODEL_TEXT = re.compile(
    r"^\s*(\$MeshFormat|%%MatrixMarket|<VTKFile|# vtk DataFile|\*NODE\b|BEGIN BULK|GRID\*?[ ,]+\d"
    r"|ply$|facet normal)|^[ \d-]{32}\w+ *1P,\d[ED]\d",
    re.IGNORECASE | re.MULTILINE,
)
_MODEL_SUFFIXES = {".mtx", ".op4", ".sti", ".mas", ".dof", ".inp", ".bdf", ".nas", ".msh", ".obj"}


def read_table(path: Path, options: ReadOptions, notes: Notes) -> Table:
    """The table in a file of the given format, or of the one that its content shows."""
    name = (options.format or "").lower().lstrip(".") or recognise(path)
    name = notes.guesses["format"] = _ALIASES.get(name, name)
    if name not in FORMATS:
        raise InputError(f'There is no format "{name}". ' + suggest(name, FORMATS))
    for option in sorted(options.given.keys() - _COMMON - FORMATS[name]):
        notes.warn(
            "option-unused",
            f"The option {option} does not apply to the format {name}, and was not used.",
        )
    return reader_of(name).read(path, options, notes)


def reader_of(name: str) -> ModuleType:
    """The module here whose function ``read`` reads this format. Its library loads only now."""
    return importlib.import_module(f"{__package__}.{'text' if name in LAYOUTS else name}")


def recognise(path: Path) -> str:
    """The format of a file. Its name counts only where its content could be a record or not."""
    head = first_bytes(path)
    for signature, name in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return name
    for signature, what in _UNREAD.items():
        if re.match(signature, head):
            raise InputError(f"It is {what}.")
    if head.startswith(b"PK\3\4"):
        return _recognise_archive(path)
    text = _as_text(head)
    if re.match(r"\W*LabVIEW Measurement", text):
        return "lvm"
    if is_universal(head):
        return "uff"
    if path.suffix.lower() == ".cdb" or re.search(r"(?im)^ *NBLOCK *,", text):
        raise NotARecordError("It is an Ansys mesh, not a record over time.")
    if _MODEL_TEXT.search(text) or path.suffix.lower() in _MODEL_SUFFIXES:
        raise NotARecordError("It is a mesh or a matrix file, not a record over time.")
    # Version 4 of MATLAB's format has no signature.
    return "mat" if path.suffix.lower() == ".mat" and b"\0" in head[:4] else "text"


def is_universal(head: bytes) -> bool:
    """Whether a file that begins so is a universal file: -1, a dataset's number, and no column."""
    text = _as_text(head)
    found = re.match(r"\s*-1 *\n *\d{2,4}(b.*| *)\n", text)
    return bool(found and re.search(r"\S[ \t]+\S", text))


def _as_text(head: bytes) -> str:
    return re.sub(r"\r\n?", "\n", head.decode(guess_encoding(head), errors="replace"))


def _recognise_archive(path: Path) -> str:
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
    if "xl/workbook.xml" in members:
        return "xlsx"
    if members and all(member.endswith(".npy") for member in members):
        return "npy"
    raise NotARecordError("It is a zip archive, but neither xlsx nor NPZ. Unpack it or export it.")
