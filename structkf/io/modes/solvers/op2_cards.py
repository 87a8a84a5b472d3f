"""The bulk data in an OUTPUT2 file, as the cards of a deck."""

from collections.abc import Iterator

import numpy as np

from structkf._values import Array, IndexArray
from structkf.io._reading import FormatError
from structkf.io.meshes.cards import Card
from structkf.io.modes.solvers.op2_tables import Words

BULK_TABLES = ("GEOM1", "GEOM2", "EPT", "MPT")

# A record's first two words: the card, how many of its fields are numbers of nodes or properties,
# how many of those are never blank, and its lengths in words, which vary with the version.
_ELEMENTS = {
    (2408, 24): ("CBAR", 4, 4, (16,)),
    (5408, 54): ("CBEAM", 4, 4, (18,)),
    (4601, 46): ("CBEND", 4, 4, (13,)),
    (3001, 30): ("CROD", 4, 4, (4,)),
    (3701, 37): ("CTUBE", 4, 4, (4,)),
    (1601, 16): ("CONROD", 3, 3, (8,)),
    (5201, 52): ("PLOTEL", 3, 3, (3,)),
    (5959, 59): ("CTRIA3", 5, 5, (13, 14)),
    (9200, 92): ("CTRIAR", 5, 5, (13, 14)),
    (4801, 48): ("CTRIA6", 8, 5, (13, 14, 15)),
    (2958, 51): ("CQUAD4", 6, 6, (14, 15)),
    (8009, 80): ("CQUADR", 6, 6, (14, 15)),
    (4701, 47): ("CQUAD8", 10, 6, (16, 17, 18)),
    (9108, 91): ("CQUAD", 10, 6, (11,)),
    (3101, 31): ("CSHEAR", 6, 6, (6,)),
    (5508, 55): ("CTETRA", 12, 6, (12,)),
    (17200, 172): ("CPYRAM", 15, 7, (16, 15)),
    (4108, 41): ("CPENTA", 17, 8, (17,)),
    (7308, 73): ("CHEXA", 22, 10, (22,)),
}
_SYSTEMS_BY_GRIDS = {(1701, 17): "CORD1C", (1801, 18): "CORD1R", (1901, 19): "CORD1S"}
_SYSTEMS_BY_POINTS = {(2001, 20): "CORD2C", (2101, 21): "CORD2R", (2201, 22): "CORD2S"}
_ANISOTROPIC = {(203, 2): "MAT2", (1403, 14): "MAT3", (2503, 25): "MAT8", (2603, 26): "MAT9"}
_LARGEST_NUMBER = 10**8 - 1  # of a node or an element, which has a field of eight digits


def record_cards(table: str, record: Words) -> Iterator[Card]:
    """The cards in one record that shape the mesh, or give a material or a thickness."""
    if len(record) <= 3:
        return
    key, data = (int(record.integers[0]), int(record.integers[1])), record.after(3)
    if table.startswith("GEOM1"):
        yield from _points(key, data)
    elif table.startswith("GEOM2") and key in _ELEMENTS:
        name, fields, needed, lengths = _ELEMENTS[key]
        rows = _entries(name, data, lengths, needed)
        yield from (_card(name, *row) for row in rows[:, :fields].tolist())
    elif table.startswith("EPT"):
        yield from _sheets(key, data)
    elif table.startswith("MPT") and key == (103, 1) and not len(data) % 12:
        for number, reals in zip(data.integers[::12], data.reals.reshape(-1, 12), strict=True):
            yield _card("MAT1", number, *reals[1:4])
    elif table.startswith("MPT") and key in _ANISOTROPIC:
        yield _card(_ANISOTROPIC[key], data.integers[0])


def _card(*fields: object) -> Card:
    return Card(map(str, fields))


def _entries(name: str, data: Words, lengths: tuple[int, ...], needed: int) -> IndexArray:
    """Rows of the length at which the first ``needed`` columns all hold numbers of something."""
    for length in lengths:
        if not len(data) % length:
            rows = data.integers.reshape(-1, length)
            # Reals, zeros and the -1 of a blank would shift into these columns.
            if ((rows[:, :needed] > 0) & (rows[:, :needed] <= _LARGEST_NUMBER)).all():
                return rows
    raise FormatError(f"its {name} entries have an unknown layout.")


def _points(key: tuple[int, int], data: Words) -> Iterator[Card]:
    if key == (4501, 45):
        rows, points = _with_coordinates("GRID", data, 2, 3, 3)
        for (number, system, own), point in zip(rows[:, [0, 1, -3]], points.tolist(), strict=True):
            yield _card("GRID", number, system, *point, own)
    elif name := _SYSTEMS_BY_POINTS.get(key):
        rows, points = _with_coordinates(name, data, 4, 9, 0)
        for row, point in zip(rows, points.tolist(), strict=True):
            yield _card(name, row[0], row[3], *point)
    elif name := _SYSTEMS_BY_GRIDS.get(key):
        yield from (_card(name, row[0], *row[3:]) for row in _entries(name, data, (6,), 6))


def _with_coordinates(
    name: str, data: Words, before: int, count: int, after: int
) -> tuple[IndexArray, Array]:
    """Entries, and the ``count`` reals within each, which newer versions write as doubles."""
    single = before + count + after
    lengths = (single, single + count) if data.size == 4 else (single,)
    rows = _entries(name, data, lengths, 1)
    size = data.size if rows.shape[1] == single else 8
    raw = np.frombuffer(data.data, np.uint8).reshape(len(rows), -1)
    reals = raw[:, before * data.size :][:, : count * size].copy().view(f"{data.order}f{size}")
    return rows, reals.astype(float)


def _sheets(key: tuple[int, int], data: Words) -> Iterator[Card]:
    integers, reals = data.integers, data.reals
    if key == (2302, 23) and not len(data) % 11:
        yield from (_card("PSHELL", integers[i], "", reals[i + 2]) for i in range(0, len(data), 11))
    start = 0
    while key == (2706, 27) and start + 8 < len(data):
        plies = int(integers[start + 1])  # negative where half of a symmetric laminate is listed
        end = start + 8 + 4 * abs(plies)
        thickness = reals[start + 9 : end : 4].sum() * (1 + (plies < 0))
        yield _card("PSHELL", integers[start], "", thickness)
        start = end
