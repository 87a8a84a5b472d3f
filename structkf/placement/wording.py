"""Expected errors in plain words: millimetres and per cent."""

from collections.abc import Sequence

import numpy as np

from structkf.placement.errors import TAPS, ExpectedErrors, Spread

SUBJECTS = {
    "place": "place of a hit",
    "force": "force of a hit",
    "response": "virtual sensors in a hit",
}


def percent(share: float) -> str:
    """A share in per cent, to two or three digits."""
    return f"{100 * share:.0f} %" if share >= 0.0995 else f"{100 * share:.2g} %"


def distance(length: float, unit: str = "m") -> str:
    """To two digits, and in mm if below a metre."""
    if unit == "m" and length < 1:
        length, unit = 1e3 * length, "mm"
    return f"{float(f'{length:.2g}') if unit in ('m', 'mm') else round(length, 1):g} {unit}"


def in_words(subject: str, error: float, unit: str = "m") -> str:
    """An error of one of the ``SUBJECTS``. ``unit`` is that of a place."""
    return distance(error, unit) if subject == "place" else percent(error)


def main_causes(spread: Spread) -> str:
    """The largest cause, with the next if that is half as large."""
    shares = list(spread.causes.items())[:2]
    return ", ".join(cause for cause, share in shares if share >= shares[0][1] / 2)


def headline(expected: ExpectedErrors) -> str:
    """What to expect of a hit."""
    if "force" not in expected.hit:
        return f"Expect a hit's force to within {percent(expected.relative_hit_error.max())}."
    nouns = {"place": "place", "force": "force", "response": "virtual readings"}
    parts = [
        f"its {nouns[subject]} to {in_words(subject, spread.median, expected.location_unit)}"
        for subject, spread in expected.hit.items()
    ]
    listed = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    return f"Of a typical hit, expect {listed}."


def expected_table(expected: ExpectedErrors) -> list[tuple[str, ...]]:
    """A row of headings, then one for each thing that is estimated."""
    rows = [("Expected error", "median", "19 of 20", f"median after {TAPS} taps", "mostly from")]
    for subject, spread in expected.hit.items():
        errors = spread.median, spread.margin, expected.calibrated[subject].median
        median, margin, calibrated = (in_words(subject, e, expected.location_unit) for e in errors)
        rows.append((SUBJECTS[subject], median, margin, calibrated, main_causes(spread)))
    rest = {"lasting random force": expected.relative_force_error}
    if "response" in expected.hit:
        rest["virtual sensors under that"] = expected.relative_response_error
    if not expected.hit:
        rest = {SUBJECTS["force"]: expected.relative_hit_error} | rest
    rows += [(name, percent(float(np.median(e))), "", "", "") for name, e in rest.items()]
    return [row[: 5 if expected.hit else 2] for row in rows]


def tabulated(rows: Sequence[Sequence[str]]) -> str:
    """Indented, in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (zip(row, widths, strict=True) for row in rows)
    return "\n".join("".join(f"  {c:<{w}} " for c, w in line).rstrip() for line in lines)
