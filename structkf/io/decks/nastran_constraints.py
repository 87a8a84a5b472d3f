"""The supports, rigid elements and multi-point constraints of Nastran bulk data."""

from collections.abc import Iterable
from itertools import takewhile

import numpy as np

from structkf.io._reading import real
from structkf.io.decks.constraints import Constraints, rigid_map
from structkf.io.meshes.cards import Card

_OPAQUE = ("RBE1", "RROD", "RSPLINE", "RTRPLT", "RTRPLT1", "RJOINT", "RSSCON")
_CONDENSING = ("ASET", "ASET1", "OMIT", "OMIT1")


def add_nastran_constraints(cards: Iterable[Card], found: Constraints) -> None:
    """All sets count, since the matrices show which DOFs were in fact eliminated."""
    readers = {"RBE2": _rbe2, "RBE3": _rbe3, "RBAR": _rbar, "RBAR1": _rbar1, "MPC": _mpc}
    for card in cards:
        cause = f"{card[0]} {card.text(1)}"
        if card[0] in _CONDENSING:
            found.opaque["static condensation"] = list(found.index.values())
        elif card[0] in ("GRID", "GRDSET", "SPC", "SPC1"):
            with found.reading(cause):
                _hold(card, found)
        elif card[0] in (*readers, *_OPAQUE):
            with found.reading(cause):
                readers.get(card[0], _opaque)(cause, card, found)
    # A rigid element always acts, so a support of its dependent DOFs is in a set that is not used.
    for equation in found.equations:
        found.held[equation.nodes[0], equation.component] &= equation.cause.startswith("MPC")


def _components(text: str) -> list[int]:
    return [int(digit) - 1 for digit in text if digit in "123456"]


def _hold(card: Card, found: Constraints) -> None:
    if card[0] == "GRDSET":
        found.held[:, _components(card.text(7))] = True
        return
    if card[0] == "SPC1":
        listed = [(label, card.text(2)) for span in card.ranges(3) for label in _known(span, found)]
    else:
        fields = ((1, 7),) if card[0] == "GRID" else ((2, 3), (5, 6))
        listed = [(card.integer(i), card.text(j)) for i, j in fields if card.text(j)]
    for label, components in listed:
        if label in found.index:
            found.held[found.index[label], _components(components)] = True


def _known(span: range, found: Constraints) -> Iterable[int]:
    """A range may be far longer than the mesh."""
    return span if len(span) < len(found.index) else (n for n in found.index if n in span)


def _opaque(cause: str, card: Card, found: Constraints) -> None:
    numbers = [int(text) for text in card[2:] if text.isdigit()]
    found.opaque[cause] = [found.index[number] for number in numbers if number in found.index]


def _rbe2(cause: str, card: Card, found: Constraints) -> None:
    # A real after the grids is the coefficient of thermal expansion.
    grids = Card(takewhile(lambda text: "." not in text, card[4:]))
    labels = [label for span in grids.ranges(0) for label in _known(span, found)]
    followers = [found.index[label] for label in labels if label in found.index]
    found.add_rigid(cause, found.index[card.integer(2)], followers, _components(card.text(3)))


def _rbar(cause: str, card: Card, found: Constraints) -> None:
    ends = [found.index[card.integer(i)] for i in (2, 3)]
    for end in (0, 1):
        if len(_components(card.text(4 + end))) == 6:
            dependent = _components(card.text(7 - end) or "123456")
            found.add_rigid(cause, ends[end], [ends[1 - end]], dependent)
            return
    found.opaque[cause] = ends


def _rbar1(cause: str, card: Card, found: Constraints) -> None:
    a, b = (found.index[card.integer(i)] for i in (2, 3))
    found.add_rigid(cause, a, [b], _components(card.text(4) or "123456"))


def _mpc(cause: str, card: Card, found: Constraints) -> None:
    starts = [i for line in range(0, len(card), 8) for i in (line + 2, line + 5) if card.text(i)]
    if all(card.integer(i) in found.index for i in starts):
        terms = [
            (
                found.index[card.integer(i)],
                _components(card[i + 1])[0],
                real(card.text(i + 2) or "0"),
            )
            for i in starts
        ]
        found.add_terms(cause, terms)
    elif card.integer(2) in found.index:  # it has scalar points
        found.opaque.setdefault(cause, []).append(found.index[card.integer(2)])


def _rbe3(cause: str, card: Card, found: Constraints) -> None:
    """The reference grid has the rigid motion that fits the others best, by their weights.

    A rotation's weight is multiplied by the square of the grids' mean distance.
    """
    if "UM" in card:
        return _opaque(cause, card, found)
    reference, terms = found.index[card.integer(3)], list[tuple[int, int, float]]()
    fields = takewhile(lambda text: not text.isalpha(), filter(None, card[5:]))
    weight, components = 0.0, list[int]()
    for text in fields:
        if text.isdigit():
            terms += [(found.index[int(text)], k, weight) for k in components]
        else:
            weight, components = real(text), _components(next(fields, ""))
    nodes, kinds, weights = (np.array(column) for column in zip(*terms, strict=True))
    offsets = found.points[nodes] - found.points[reference]
    size = np.linalg.norm(found.points[np.unique(nodes)] - found.points[reference], axis=1).mean()
    roots = np.sqrt(weights) * np.where(kinds < 3, 1, size or 1.0)
    picks = np.array([found.direction(node, k) for node, k, _ in terms])
    A = np.array([pick @ rigid_map(r) for pick, r in zip(picks, offsets, strict=True)])
    fit = np.linalg.pinv(roots[:, None] * A, rcond=1e-10) * roots
    maps = fit.T[:, :, None] * picks[:, None]
    return found.add_followers(cause, reference, _components(card.text(4)), nodes.tolist(), maps)
