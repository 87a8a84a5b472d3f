"""Hits on CalculiX models, from their result files: ``python -m benchmarks.solver_hits``.

The truth is the deck solved again with more modes and other sections' moduli, or for the bracket
other walls and bolts that give. It carries its sensors and three lumps of 0.5 % of its mass, and
has gains 2 % off and noise at 30 dB. It needs ``ccx`` and the outside data, whose own two records
come first. A line gives the median and the worst of the place's error in mm, the force vector's and
the virtual sensors' mean in %, and the share of the directions that their cones hold.
"""

import argparse
import re
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.linalg import eigh
from threadpoolctl import threadpool_limits

import structkf as skf
from benchmarks.cases.solver_models import DAMPING, UNITS, Hit, solver_case
from benchmarks.placement_rigs import DATA, bracket_as_built
from structkf.estimation.inference.forward.skin import Skin

UNKNOWN = {"bracket": True, "panel": False, "frame": True}  # whether the direction is
MODULI = (0.86, 0.97, 0.92)  # of each section in turn, over the drawn
WIDTH = 16  # samples that a hit lasts


def solved_again(name, drawn):
    if name == "bracket":
        return bracket_as_built(drawn)
    deck = (DATA / "solver-models" / name / f"{name}.inp").read_text()
    material = re.search(r"\*MATERIAL,NAME=(\w+)\n\*ELASTIC\n([^,]+)(,.*\n\*DENSITY\n.*\n)", deck)
    label, modulus, rest = material.groups()
    own = (
        f"*MATERIAL,NAME=M{k}\n*ELASTIC\n{x * float(modulus):g}{rest}" for k, x in enumerate(MODULI)
    )
    deck = deck.replace(material[0], "".join(own))
    for k in range(len(MODULI)):
        deck = deck.replace(f"MATERIAL={label}", f"MATERIAL=M{k}", 1)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "built.inp").write_text(re.sub(r"\*FREQUENCY\n\d+", "*FREQUENCY\n100", deck))
        subprocess.run(["ccx", "built"], cwd=folder, check=True, capture_output=True)
        return skf.read_modes(Path(folder, "built.frd"), units=UNITS[name], damping=DAMPING)


def hit(case, real, oblique, seed):
    """At a place that moves at least half as much as the median one, and up to 40 degrees askew."""
    rng, skin = np.random.default_rng([seed, 7]), Skin.of(case.model.body)
    points = rng.permutation(skin.points(2000))[:200]
    sizes = np.linalg.norm(case.model.shapes_at(points), axis=1)
    at, *lumps = points[sizes > np.median(sizes) / 2][:4]
    direction = -case.model.body.directions(at[None])[0]
    across = np.cross(direction, rng.standard_normal(3))
    direction += oblique * rng.uniform(0.3, 0.84) * across / np.linalg.norm(across)
    rows = np.vstack(
        [
            real.shapes_at(np.array([*lumps, *{s.at for s in case.sensors}]), direction=a)
            for a in "xyz"
        ]
    )
    mass = 1 / np.mean(sizes**2 / case.model.mode_count)
    squares, V = eigh(
        np.diag(real.angular_frequencies**2), np.eye(real.mode_count) + 0.005 * mass * rows.T @ rows
    )
    w = np.sqrt(squares)
    real = replace(
        real,
        frequencies=w / (2 * np.pi),
        damping_matrix=np.diag(2 * w * DAMPING * 1.3 ** rng.standard_normal(len(w))),
        shapes=real.shapes @ V,
    )
    force, virtual, rate = (
        skf.Force("force", at, direction=direction),
        list(case.truth["normal"].virtual),
        case.records["normal"].sample_rate,
    )
    signal = {force: skf.Hammer(peak=100, time=100 / rate, width=WIDTH / rate)}
    truth = skf.simulate(
        real, [*case.sensors, *virtual], signal, sample_rate=rate, duration=2048 / rate
    )
    readings = truth.readings(case.sensors) * rng.normal(1, 0.02, len(case.sensors))
    readings += 10 ** (-30 / 20) * readings.std(axis=0) * rng.standard_normal(readings.shape)
    record = skf.Record(readings, rate, [sensor.name for sensor in case.sensors])
    responses = dict(zip(virtual, truth.readings(virtual).T, strict=True))
    return record, Hit(at, np.array(force.direction), truth.readings([force])[:, 0], responses)


def score(case, record, truth, unknown):
    start, options = time.process_time(), {"direction": "unknown"} if unknown else None
    result = skf.estimate(
        case.model, case.sensors, record, virtual=list(truth.virtual), options=options
    )
    vector = sum(np.outer(force.values, result.direction_of(force)) for force in result.forces)
    force, true = result.forces[0], np.outer(truth.force, truth.direction)
    errors = [skf.relative_error(h.values, truth.virtual[h.sensor]) for h in result.virtual]
    angle = np.arccos(min(abs(truth.direction @ result.direction_of(force)), 1))
    return {
        "place": 1e3 * np.linalg.norm(force.at - truth.at),
        "vector": 100 * np.linalg.norm(vector - true) / np.linalg.norm(true),
        "virtual": 100 * np.mean(errors or np.nan),
        "seconds": time.process_time() - start,
        "in cone": 100 * (angle < force.cone) if unknown else np.nan,
    }, [found.code for found in result.diagnostics if found.severity == "warning"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(UNITS), help=", ".join(UNITS))
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=5)
    options = parser.parse_args()
    for name in options.names:
        case, unknown = solver_case(DATA, name), UNKNOWN[name]
        real, seeds = (
            solved_again(name, case.model),
            range(options.first, options.first + options.count),
        )
        hits = [
            (case.records[kind], case.truth[kind]) for kind in ("normal", "oblique")[: 1 + unknown]
        ]
        rows = []
        for pair in hits + [hit(case, real, unknown, seed) for seed in seeds]:
            figures, codes = score(case, *pair, unknown)
            rows.append(figures)
            print(
                " ", *(f"{key} {x:.3g}" for key, x in figures.items()), *codes, sep=", ", flush=True
            )
        *sizes, cones = np.array([list(row.values()) for row in rows]).T
        spreads = (
            f"{key} {np.nanmedian(x):.3g} ({np.nanmax(x):.3g})"
            for key, x in zip(rows[0], sizes, strict=False)
        )
        print(name, *spreads, f"in cone {cones.mean():.0f} %", sep=", ", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
