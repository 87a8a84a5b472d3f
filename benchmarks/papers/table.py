"""The result of one study, which tests can look up and the command prints as Markdown."""

import math
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Table:
    """``rows`` maps each label to its cells by column. Numbers get three digits, or ``digits``."""

    caption: str
    corner: str
    rows: dict
    digits: dict = field(default_factory=dict)

    def __getitem__(self, label):
        return self.rows[label]

    def __str__(self):
        columns = list(dict.fromkeys(column for row in self.rows.values() for column in row))
        lines = [[self.corner, *columns]] + [
            [label, *(_cell(row.get(name), self.digits.get(name, 3)) for name in columns)]
            for label, row in self.rows.items()
        ]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        padded = (" | ".join(map(str.ljust, line, widths)) for line in lines)
        return "\n".join([self.caption, "", *(f"| {line} |" for line in padded)])


def beside(names, printed, ours):
    """Cells that pair each of the paper's figures with ours."""
    return {
        f"{name}, {whose}": value
        for name, *pair in zip(names, printed, ours, strict=True)
        for whose, value in zip(("paper", "ours"), pair, strict=True)
    }


def medians(seeds):
    """How a caption says what its figures are pooled from."""
    return f"Medians of {seeds} seeds." if seeds > 1 else "One seed."


def _cell(value, digits):
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value == math.inf:
        return "diverges"
    if 10**digits - 1 <= abs(value) < 1e5:
        return f"{value:.0f}"
    return f"{value:.{digits}g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")
