"""Nastran and OptiStruct cards in every layout of their fields and continuations."""

import random

import pytest
from hypothesis import given, settings, strategies as st

from structkf.io.meshes.cards import read_cards
from structkf.io.meshes.read import read_mesh

FIELDS = st.lists(st.sampled_from(["", "7", "-12", "1.5", "-.5-3", "2.D+1", "THRU"]), max_size=20)


def lines_of(number, fields, style, marked):
    """A card's lines. Its first field is its number."""
    count, width = (4, 16) if "large" in style else (8, 8)
    fields, lines = [str(number), *fields], []
    for i in range(0, len(fields), count):
        sign = "*" if count == 4 else "+"
        first = f"{sign}C{number}L{i}" if marked else sign * (count == 4)
        first = first if i else "CARD" + "*" * (count == 4)
        last = f"{sign}C{number}L{i + count}" * (marked and i + count < len(fields))
        part = (fields[i : i + count] + [""] * count)[:count]
        if not (first or any(part)):
            first = "+"  # a blank line would be no line at all
        fixed = f"{first:8}{''.join(f'{field:>{width}}' for field in part)}{last:8}"
        lines.append(",".join([first, *part, last]) if "free" in style else fixed)
    return lines


def trimmed(card):
    return "|".join(card).rstrip("|")


@settings(max_examples=150)
@given(
    cards=st.lists(
        st.tuples(FIELDS, st.sampled_from(["small", "large", "free", "large free"]), st.booleans()),
        min_size=1,
        max_size=4,
    ),
    comment=st.sampled_from(["", "$ a, b", "# x-z plane", "// GRID,9", "  # note"]),
    seed=st.integers(0, 99),
)
def test_cards_come_back_as_written(tmp_path_factory, cards, comment, seed):
    kept, sorted_away = [], []
    for number, (fields, style, marked) in enumerate(cards):
        first, *rest = lines_of(number, fields, style, marked)
        kept.append(first)
        (sorted_away if marked and seed % 2 else kept).extend(rest)
    random.Random(seed).shuffle(sorted_away)
    lines = sorted_away + kept if seed % 4 == 1 else kept + sorted_away
    path = tmp_path_factory.getbasetemp() / "round.bdf"
    path.write_text(f"\n{comment}\n".join(lines) + "\n")
    expected = [trimmed(["CARD", str(n), *fields]) for n, (fields, _, _) in enumerate(cards)]
    assert [trimmed(card) for card in read_cards(path, set())] == expected


@pytest.mark.parametrize(
    "system",
    [
        "CORD2R,5,,0.,2.,0.,\n0.,2.,1.,1.,2.,0.",
        "CORD2R,5,,0.,2.,0.,0.,2.,1.\n        1.,2.,0.",
        "CORD2R,5,,0.,2.,0.,0.,2.,1.,+A,,\n+A,1.,2.,0.",
        "CORD2R,5,,0.,2.,0.,0.,2.,1.,XA\nGRID,2\n+A,1.,2.,0.",
    ],
)
def test_no_point_of_a_system_is_lost_to_a_continuation(tmp_path, system):
    (tmp_path / "a.bdf").write_text(f"GRID,1,5,1.,0.,0.\n{system}\n")
    assert read_mesh(tmp_path / "a.bdf").points[0].tolist() == [1, 2, 0]
