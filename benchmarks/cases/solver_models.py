"""A bracket, a panel and a frame from CalculiX, with records that another model gave."""

import json
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from structkf.channels import Sensor
from structkf.io.modes.read import read_modes
from structkf.io.records.read import read_record

UNITS = {"bracket": "mm-tonne", "panel": "mm-tonne", "frame": "SI"}
HITS = ("normal", "oblique")
DAMPING = 0.01


@dataclass(frozen=True)
class Hit:
    """``force`` (samples,) acts along the unit vector ``direction``. ``virtual`` maps each virtual
    sensor to what it would have read, and is empty for the oblique hit."""

    at: np.ndarray
    direction: np.ndarray
    force: np.ndarray
    virtual: dict


class SolverCase(NamedTuple):
    """``records`` and ``truth`` are by the name of the hit."""

    model: object
    sensors: list
    records: dict
    truth: dict


def solver_case(data, name):
    """One of ``UNITS``, from the folder of outside data."""
    folder = data / "solver-models" / name
    facts = json.loads((folder / "facts.json").read_text(encoding="utf-8"))
    model = read_modes(folder / f"{name}.frd", units=UNITS[name], damping=DAMPING)
    virtual = [Sensor(**table) for table in facts["virtual"]]
    records, truth = {}, {}
    for hit in HITS:
        records[hit] = read_record(folder / f"{hit}.csv")
        known = read_record(folder / f"{hit}_truth.csv")
        columns = dict(zip(known.names, known.values.T, strict=True))
        direction = np.array(facts[hit]["direction"])
        truth[hit] = Hit(
            np.array(facts[hit]["at"]),
            direction / np.linalg.norm(direction),
            columns["force"],
            {sensor: columns[sensor.name] for sensor in virtual if sensor.name in columns},
        )
    return SolverCase(model, [Sensor(**table) for table in facts["sensors"]], records, truth)
