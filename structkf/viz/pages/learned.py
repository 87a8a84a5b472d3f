"""What a record taught of the structure and its sensors, and what doubt it left."""

from collections.abc import Sequence

from structkf.estimation.result import ForceHistory, Learned
from structkf.viz.pages.blocks import Block, table

_OF_SENSORS = ("sensor-mass", "gain", "delay", "high-pass")
_UNITS = {
    "D/a": "D is the plate's bending stiffness and a its longest side.",
    "EI/L": "EI is the beam's bending stiffness and L its length.",
}
# Each part of a budget: its heading, and what would make it smaller.
_PARTS = {
    "place": ("Its place", "Add a sensor, or state the place with its tolerance"),
    "sensors": ("The sensors", "Weigh and calibrate them, and state tighter tolerances"),
    "structure": ("The structure", "Measure it, and state tighter tolerances"),
    "noise": ("Noise", "Use quieter sensors, or more of them"),
    "misfit": ("Misfit", "Look for what the model lacks, or keep more modes"),
}


def lessons(learned: Sequence[Learned]) -> list[Block]:
    """One list for the structure and one for the sensors."""
    caption = "Of the structure, with 95 % margins."
    for unit in _UNITS.keys() & {fact.unit for fact in learned}:
        caption += f" {_UNITS[unit]} A support is nearly pinned at 0.1 and nearly clamped at 1000."
    lists = {
        caption: [fact for fact in learned if fact.kind not in _OF_SENSORS],
        "Of the sensors, with 95 % margins.": [f for f in learned if f.kind in _OF_SENSORS],
    }
    return [
        Block("list", [str(fact).replace(" +- ", " ± ") for fact in facts], said)
        for said, facts in lists.items()
        if facts
    ]


def budgets(forces: Sequence[ForceHistory]) -> list[Block]:
    """A table of what each band's width is made of, if any force says."""
    rows = [
        [
            force.name,
            *(f"{100 * force.budget.get(part, 0):.0f} %" for part in _PARTS),
            _PARTS[max(_PARTS, key=lambda part: force.budget.get(part, 0))][1],
        ]
        for force in forces
        if force.budget and force.peak
    ]
    heads = ["Load", *(head for head, _ in _PARTS.values()), "To narrow it"]
    caption = (
        "What the band's width is made of: each doubt's share of the peak's variance. Misfit is "
        "what the model leaves unexplained beyond the noise."
    )
    return [table(heads, rows, caption)] if rows else []
