"""Matrices as text: Matrix Market, Abaqus in both layouts, CalculiX, and plain square tables."""

import re
from pathlib import Path

import numpy as np
from scipy import sparse

from structkf._values import Array, IndexArray
from structkf.fem.imported import mirrored
from structkf.fem.nodal_labels import dof_table, parse_label
from structkf.io._reading import FormatError, numbers, read_text, require_within, whole
from structkf.io.matrices.entries import Listed, assembled

_BANNER = re.compile(r"\s*%+\s*MatrixMarket[ \t]+matrix[ \t]+(\w+)[ \t]+(\w+)[ \t]+([\w-]+)", re.I)
_COMMENT = re.compile(r"^[ \t]*(?:[%#]|\*\*).*", re.M)
_TABLES = (".csv", ".tsv", ".txt")


def read_text_matrix(path: Path) -> Listed:
    """The layout follows from the banner, or else from the number of fields in a line."""
    text = read_text(path)
    banner = _BANNER.match(text)
    text = _COMMENT.sub("", text) if any(mark in text for mark in "%#*") else text
    if banner:
        return Listed(_matrix_market(text, *(word.lower() for word in banner.groups())))
    if "*" in text:
        raise FormatError(
            "it holds element or substructure matrices. Export the assembled ones, with *MATRIX "
            "OUTPUT and FORMAT=MATRIX INPUT."
        )
    table = _table(text)
    count, width = table.shape
    if count == width and (width not in (3, 5) or path.suffix.lower() in _TABLES):
        return Listed(sparse.csr_array(table))
    if width == 5:
        pairs = whole(table[:, :4], "nodes and components").reshape(-1, 2)
        if not 0 <= pairs[:, 1].min() <= pairs[:, 1].max() <= 6:
            raise FormatError("it has DOFs other than 1 to 6, such as pressure or warping.")
        keys, index = np.unique(8 * pairs[:, 0] + pairs[:, 1], return_inverse=True)
        matrix = _full(index[::2], index[1::2], table[:, 4], len(keys))
        return Listed(matrix, np.column_stack(np.divmod(keys, 8)))
    if width != 3:
        raise FormatError(
            f"it has {count} lines of {width} numbers. Expected are row, column and value; node, "
            "DOF, node, DOF and value; or a square table."
        )
    if table[0, 0] == table[0, 1] == table[:, :2].max() and table[0, 2] == count - 1:
        table = table[1:]  # the size line of a Matrix Market file that has lost its banner
    index = whole(table[:, :2], "rows and columns")
    index -= min(index.min(), 1) == 1
    matrix = _full(index[:, 0], index[:, 1], table[:, 2], int(index.max()) + 1)
    return Listed(matrix, open_ended=path.suffix.lower() != ".mas")  # CalculiX lists its zeros


def read_dof_map(path: Path) -> IndexArray:
    """One DOF a line: ``101Z+``, ``101.3`` as CalculiX has it, ``101 3``, or ``row 101 3``."""
    lines = _COMMENT.sub("", read_text(path)).replace('"', "").split("\n")
    labels = [label for line in lines if (label := line.strip(" \t,;"))]
    if labels and not re.search(r"\d", labels[0]):
        del labels[0]  # a header
    require_within(len(labels), "rows")
    fields = [re.split(r"[\s,;]+", label) for label in labels]
    if fields and all(len(row) == 3 and row[0].isdigit() for row in fields):
        fields.sort(key=lambda row: int(row[0]))
        if (
            int(fields[-1][0]) - int(fields[0][0]) + 1
            == len({row[0] for row in fields})
            == len(fields)
        ):
            labels = [" ".join(row[1:]) for row in fields]
    for label in labels or [""]:
        if (parse_label(label) or (0, None))[1] is None:
            raise FormatError(f'"{label[:40]}" is not a DOF such as 101Z+, 101.3 or "101, 3".')
    return dof_table(labels)


def _table(text: str) -> Array:
    if ";" in text and "." not in text:  # saved by a spreadsheet with decimal commas
        text = text.replace(",", ".")
    text = text.translate(str.maketrans(',;"', "   ")).strip()
    width = len(text.partition("\n")[0].split())
    if not width:
        raise FormatError("it holds no numbers.")
    values = numbers(text)
    if values.size != width * (1 + len(re.findall(r"\n[ \t]*\S", text))):
        raise FormatError(f"not all of its lines have {width} numbers. Is it cut short?")
    return values.reshape(-1, width)


def _full(rows: IndexArray, columns: IndexArray, values: Array, size: int) -> sparse.csr_array:
    """These formats list one triangle or both. Abaqus lists a node's own block in either order."""
    matrix = assembled(rows, columns, values, (size, size))
    if (full := mirrored(matrix)) is not None:
        return full
    beside = matrix - sparse.diags_array(matrix.diagonal())
    return matrix if beside.multiply(beside.T).count_nonzero() else matrix + beside.T


def _matrix_market(text: str, layout: str, field: str, symmetry: str) -> sparse.csr_array:
    if field == "pattern":
        raise FormatError("it holds a pattern of entries, but no values.")
    head, _, body = text.strip().partition("\n")
    rows, columns, *claimed = whole(numbers(head), "the sizes").tolist()
    require_within(max(rows, columns), "rows")
    skew, general = symmetry.startswith("skew"), symmetry == "general"
    dense = rows * columns if general else rows * (rows + 1 - 2 * skew) // 2
    require_within(count := claimed[0] if layout == "coordinate" else dense, "matrix entries")
    width = 2 * (layout == "coordinate") + 1 + (field == "complex")
    if (values := numbers(body)).size != count * width:
        raise FormatError(f"it claims {count} entries, but has {values.size / width:.10g}.")
    table = values.reshape(count, width)
    if layout == "coordinate":
        i, j = whole(table[:, :2], "rows and columns").T - 1
    else:
        j, i = np.divmod(np.arange(count), rows) if general else np.triu_indices(rows, skew)
    entries = table[:, -2] + 1j * table[:, -1] if field == "complex" else table[:, -1]
    matrix = assembled(i, j, entries, (rows, columns))
    # Some programs write both triangles under the banner of a symmetric matrix.
    beside = sparse.triu(matrix, 1) + sparse.tril(matrix, -1)
    if general or beside.multiply(beside.T).count_nonzero():
        return matrix
    mirror = beside.T.conj() if symmetry == "hermitian" else beside.T
    return sparse.csr_array(matrix - mirror if skew else matrix + mirror)
