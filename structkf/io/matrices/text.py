"""Matrices as text: Matrix Market, Abaqus in both layouts, CalculiX, and plain square tables."""

import re
from pathlib import Path

import numpy as np
from scipy import sparse

from structkf._values import Array, IndexArray
from structkf.fem.imported.labels import dof_table, parse_label
from structkf.fem.imported.structure import mirrored
from structkf.io._reading import FormatError, numbers, read_text, require_within, whole
from structkf.io.matrices.entries import Listed, assembled

_BANNER = re.compile(r"\s*%+\s*MatrixMarket[ \t]+matrix[ \t]+(\w+)[ \t]+(\w+)[ \t]+([\w-]+)", re.I)
# A spreadsheet's #N/A or #DIV/0! is a lost value, and no comment.
_COMMENT = re.compile(r"^[ \t]*(?:%|\*\*|#(?!N/A|[A-Z/0]+[!?])).*", re.M)
_TITLES = re.compile(r"\A(?:(?:[^\d\n]*|[ \t]*[^\W\d][^,;\t\n]*[,;\t]*)\n)+")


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
    if count == width and not _is_listing(table):
        return Listed(sparse.csr_array(table))
    if width == 5:
        pairs = whole(table[:, :4], "nodes and components").reshape(-1, 2)
        if not 0 <= pairs[:, 1].min() <= pairs[:, 1].max() <= 6:
            raise FormatError("it has DOFs other than 1 to 6, such as pressure or warping.")
        keys, index = np.unique(8 * pairs[:, 0] + pairs[:, 1], return_inverse=True)
        matrix = assembled(index[::2], index[1::2], table[:, 4], (len(keys), len(keys)))
        return Listed(_mirrored_once(matrix), np.column_stack(np.divmod(keys, 8)))
    if width != 3:
        raise FormatError(
            f"it has {count} lines of {width} numbers. Expected are row, column and value; node, "
            "DOF, node, DOF and value; or a square table."
        )
    if table[0, 0] == table[0, 1] == table[:, :2].max() and table[0, 2] == count - 1:
        table = table[1:]  # the size line of a Matrix Market file that has lost its banner
    index = whole(table[:, :2], "rows and columns")
    index -= min(index.min(), 1) == 1
    size = int(index.max()) + 1
    matrix = assembled(index[:, 0], index[:, 1], table[:, 2], (size, size))
    matrix = matrix if (full := mirrored(matrix)) is None else full
    return Listed(matrix, open_ended=path.suffix.lower() != ".mas")  # CalculiX lists its zeros


def read_dof_map(path: Path) -> IndexArray:
    """One DOF a line: ``101Z+``, ``101.3`` as CalculiX has it, ``101 3``, or ``row 101 3``."""
    text = _TITLES.sub("", _COMMENT.sub("", read_text(path)).replace('"', ""))
    rows = [row for line in text.split("\n") if (row := re.findall(r"[^\s,;]+", line))]
    require_within(len(rows), "rows")
    rows = [row if len(row) == 1 else list(map(_without_decimals, row)) for row in rows]
    if rows and all(len(row) == 3 and row[0].isdigit() for row in rows):
        first, numbered = min(int(row[0]) for row in rows), {int(r[0]): r[1:] for r in rows}
        if first <= 1 and set(numbered) == set(range(first, first + len(rows))):
            rows = [numbered[row] for row in sorted(numbered)]
    labels = [" ".join(row) for row in rows]
    for label in labels or [""]:
        if (parse_label(label) or (0, None))[1] is None:
            raise FormatError(f'"{label[:40]}" is not a DOF such as 101Z+, 101.3 or "101, 3".')
    return dof_table(labels)


def _without_decimals(field: str) -> str:
    """``101`` for the ``1.01e+02`` that numpy and MATLAB write."""
    is_decimal = re.fullmatch(r"-?\d+\.\d*([eE]\+?\d\d?)?", field)
    return f"{float(field):.15g}" if is_decimal else field


def _table(text: str) -> Array:
    text = _TITLES.sub("", text)
    if ";" in text and "," in text:  # saved by a spreadsheet with decimal commas
        if "." in text:
            raise FormatError("its numbers hold both points and commas. Save them ungrouped.")
        text = text.replace(",", ".")
    text = text.translate(str.maketrans(',;"', "   ")).strip()
    width = len(text.partition("\n")[0].split())
    if not width:
        raise FormatError("it holds no numbers.")
    values = numbers(text)
    if values.size != width * (1 + len(re.findall(r"\n(?=[ \t]*\S)", text))):
        raise FormatError(f"not all of its lines have {width} numbers. Is it cut short?")
    return values.reshape(-1, width)


def _is_listing(square: Array) -> bool:
    """Whether as many lines as fields are a list of entries after all."""
    index = square[:, :-1]
    numbered = len(square) in (3, 5) and index.all() and (index == index.round()).all()
    return bool(numbered and (square != square.T).any())


def _mirrored_once(matrix: sparse.csr_array, sign: int = 1) -> sparse.csr_array:
    """The whole of a matrix that lists each pair of entries once, in either triangle.

    Some programs list both, even under the banner of a symmetric matrix.
    """
    beside = sparse.triu(matrix, 1) + sparse.tril(matrix, -1)
    if beside.multiply(beside.T).count_nonzero():
        return matrix
    return sparse.csr_array(matrix + sign * beside.T)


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
    if symmetry == "hermitian":
        return _mirrored_once(matrix.real) + 1j * _mirrored_once(matrix.imag, -1)
    return matrix if general else _mirrored_once(matrix, -1 if skew else 1)
