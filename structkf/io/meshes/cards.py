"""The cards of Nastran bulk data, in small, large and free fields."""

import re
from collections.abc import Iterator, Set
from itertools import zip_longest
from pathlib import Path

from structkf.io._reading import FormatError, real, require_within
from structkf.io.meshes.decks import deck_text

_INCLUDE = re.compile(r"^[ \t]*include[ \t]+('[^']+'|\"[^\"]+\"|\S+).*$", re.I | re.M)
_START = re.compile(r"^[ \t]*(?:BEGIN[ \t]+BULK(?![ \t]+SUPER)|CEND\b).*", re.I | re.M)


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


def _cards(text: str, vital: Set[str]) -> Iterator[Card]:
    text = re.sub(r"\$.*", "", text).upper()
    require_within(text.count("\nGRID"), "nodes")
    require_within(text.count("\nC"), "cells")
    if re.search(r"^[ \t]*BEGIN[ \t]+(BULK[ \t]+)?SUPER", text, re.M):
        raise FormatError("it has part superelements. Export one part, or the flattened model.")
    card = Card()
    for line in re.split(r"^[ \t]*ENDDATA", text, flags=re.M)[0].split("\n"):
        if not line.strip():
            continue
        free = "," in line[:72]
        line = line if free else line.expandtabs(8)
        first, *fields = line.split(",") if free else [line[:8]]
        count = 4 if "*" in first else 8
        if not free:
            fields = [line[i : i + 64 // count] for i in range(8, 72, 64 // count)]
        fields = [field.strip() for field in fields]
        # The field after the data marks a continuation, unless a free line runs on.
        if len(fields) == count + 1 and not re.fullmatch(r"-?[\d.]\S*", fields[-1]):
            fields.pop()
        fields += [""] * (-len(fields) % count)
        if first.strip()[:1] in ("", "+", "*"):
            card += fields
            continue
        if card:
            yield card
        card = Card([first.strip().rstrip("* "), *fields])
        if " " in card[0] and card[0].split()[0] in vital:
            raise FormatError(f'"{line[:40].strip()}" has neither fields of 8 columns nor commas.')
    if card:
        yield card
