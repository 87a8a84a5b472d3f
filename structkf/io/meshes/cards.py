"""The cards of Nastran bulk data, in small, large and free fields."""

import re
from collections.abc import Iterator, Set
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import NamedTuple

from structkf.io._reading import FormatError, real, require_within
from structkf.io.meshes.decks import deck_text

_INCLUDE = re.compile(r"^[ \t]*include[ \t]+('[^']+'|\"[^\"]+\"|\S+).*$", re.I | re.M)
_START = re.compile(r"^[ \t]*(?:BEGIN[ \t]+BULK(?![ \t]+SUPER)|CEND\b).*", re.I | re.M)
_NUMBER = re.compile(r"-?[\d.]\S*")


class Card(list[str]):
    """A card's name and then its data fields, of which any past the end is blank."""

    def text(self, index: int) -> str:
        return self[index] if index < len(self) else ""

    def integer(self, index: int) -> int:
        try:
            return int(self.text(index) or 0)
        except ValueError:
            raise FormatError(
                f'{self[0]} {self[1]} has "{self[index]}" where a whole number belongs. '
                "Are its fields 8 columns wide, or separated by commas?"
            ) from None

    def point(self, index: int) -> list[float]:
        try:
            return [real(self.text(i) or "0") for i in range(index, index + 3)]
        except FormatError as error:
            raise FormatError(f"in {self[0]} {self[1]}, {error}") from None

    def ranges(self, index: int) -> list[range]:
        """The numbers from ``index`` on, where ``A THRU B`` is all between."""
        items, spans = [item for item in self[index:] if item != "SKIN" and item], list[range]()
        for previous, item in zip(["", *items], items, strict=False):
            if item != "THRU":
                first = spans.pop().start if previous == "THRU" else int(item)
                spans.append(range(first, int(item) + 1))
        return spans


def read_cards(path: Path, vital: Set[str]) -> Iterator[Card]:
    """Each card in turn. Those named in ``vital`` are checked, and repeated where "=" asks it."""
    previous = rule = Card([""])
    made = 0
    for card in _cards(deck_text(path, _INCLUDE, _START), vital):
        repeats = 1
        if match := re.fullmatch(r"=\(?(\d+)\)?", card[0]):
            repeats = int(match[1])
        else:
            rule = card
        if not card[0].startswith("=") and (card[0] != previous[0] or card[0] not in vital):
            yield (previous := card)
        elif previous[0] in vital:
            require_within(made := made + repeats, "cells")
            for _ in range(repeats):
                yield (previous := _replicated(previous, rule))


def _replicated(previous: Card, rule: Card) -> Card:
    """``=`` copies a field, ``==`` all the rest, and ``*2`` or ``*(2)`` adds to one."""
    if not any(mark in "".join(rule) for mark in "=*"):
        return rule
    card = Card()
    for old, field in zip_longest(previous, rule, fillvalue=""):
        if field == "==":
            return Card(card + previous[len(card) :])
        if field.startswith("*"):
            step = field.strip("*()")
            whole = "." not in old + step
            card.append(str(int(old or 0) + int(step) if whole else real(old or "0") + real(step)))
        else:
            card.append(old if field == "=" else field)
    return card


class _Line(NamedTuple):
    """The first field, the data fields, and the last field, which marks a continuation."""

    first: str
    fields: list[str]
    marker: str

    @property
    def continues(self) -> bool:
        return self.first[:1] in ("", "+", "*")


def _cards(text: str, vital: Set[str]) -> Iterator[Card]:
    # OptiStruct also begins a line of comment with # or //.
    text = re.sub(r"\$.*|^[ \t]*(?:#|//).*", "", text, flags=re.M).upper()
    require_within(text.count("\nGRID"), "nodes")
    require_within(text.count("\nC"), "cells")
    if re.search(r"^[ \t]*BEGIN[ \t]+(BULK[ \t]+)?SUPER", text, re.M):
        raise FormatError("it has part superelements. Export one part, or the flattened model.")
    text = re.split(r"^[ \t]*ENDDATA", text, flags=re.M)[0]
    # A line of free fields that ends in a comma may run on with a number.
    text = re.sub(r",[ \t]*\n+(?=-?\.?\d)", ",", text)
    chains, displaced = _chains([_line(line, vital) for line in text.split("\n") if line.strip()])
    for chain in chains:
        while chain[-1].marker[1:] in displaced:
            chain += displaced.pop(chain[-1].marker[1:])
        yield Card([chain[0].first.rstrip("* "), *(f for line in chain for f in line.fields)])


def _line(line: str, vital: Set[str]) -> _Line:
    free = "," in line[:72]
    line = line if free else line.expandtabs(8)
    first, *fields = line.split(",") if free else [line[:8]]
    if free and _NUMBER.fullmatch(first.strip()):  # a continuation without its first field
        first, fields = "", [first, *fields]
    first, count, marker = first.strip(), 4 if "*" in first else 8, ""
    if " " in first.rstrip("* ") and first.split()[0] in vital:
        raise FormatError(f'"{line[:40].strip()}" has neither fields of 8 columns nor commas.')
    if not free:
        fields, marker = [line[i : i + 64 // count] for i in range(8, 72, 64 // count)], line[72:80]
    fields = [field.strip() for field in fields]
    while len(fields) > count + 1 and not fields[-1]:
        fields.pop()
    # The field after the data marks a continuation, unless a free line runs on.
    if len(fields) == count + 1 and not _NUMBER.fullmatch(fields[-1]):
        marker = fields.pop()
    return _Line(first, fields + [""] * (-len(fields) % count), marker.strip())


def _chains(lines: list[_Line]) -> tuple[list[list[_Line]], dict[str, list[_Line]]]:
    """The lines of each card, and by their markers the continuations that stand elsewhere.

    The first character of a marker does not count, since it only gives the width of the fields.
    """
    pairs = list(pairwise([_Line("", [], ""), *lines, _Line("", [], "")]))
    awaited = {a.marker[1:] for a, b in pairs if a.marker[1:] != b.first[1:]}
    chains: list[list[_Line]] = []
    displaced: dict[str, list[_Line]] = {}
    chain: list[_Line] = []
    for previous, line in pairs[:-1]:
        tag = line.first[1:]
        if not line.continues:
            chains.append(chain := [line])
        elif tag and tag in awaited and tag != previous.marker[1:]:
            chain = displaced[tag] = [line]
        else:
            chain.append(line)
    return chains, displaced
