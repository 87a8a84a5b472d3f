"""The simulated cases. Each is a function of a seed."""

from dataclasses import asdict, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

import structkf as skf
from benchmarks.cases.as_built.case import Case, peak_of
from benchmarks.cases.as_built.faults import COMMON, DAMPING, UNLISTED, Rig, built, log_uniform
from benchmarks.cases.as_built.ritz import CLAMPED, FREE, PINNED, Body, modes_of
from benchmarks.cases.as_built.signals import CUTOFF, RATE, Channel, Hit

ALUMINIUM, STEEL = (70e9, 0.3, 2700.0), (210e9, 0.3, 7850.0)
TITANIUM, GLASS = (114e9, 0.34, 4430.0), (70e9, 0.22, 2500.0)
SUPPORTS = {FREE: "free", PINNED: "pinned", CLAMPED: "clamped"}
SIDES = ("left", "right", "bottom", "top")
HOLE_MESH = Path(__file__).parents[3] / "meshes" / "plate_with_hole.msh"
MARGIN = 0.05  # m from a hit to the edges

PLATE = Body((0.5, 0.4), 3e-3, ALUMINIUM, (CLAMPED,) * 4)
PLATE_POINTS = [(0.08, 0.12), (0.39, 0.07), (0.23, 0.26), (0.44, 0.32), (0.11, 0.34)]
HOLED_PLATE = Body((0.42, 0.36), 3e-3, ALUMINIUM, (CLAMPED,) * 4, hole=(0.27, 0.2, 0.05))
HOLED_POINTS = [(0.07, 0.11), (0.33, 0.06), (0.17, 0.23), (0.37, 0.29), (0.09, 0.31)]
CANTILEVER = Body((0.8, 0.04), 6e-3, STEEL, (CLAMPED, FREE))
FREE_BEAM = Body((0.6, 0.03), 10e-3, STEEL, (FREE, FREE))


def plate(seed, faults=COMMON):
    """A plate drawn as clamped, with five accelerometers."""
    return _case(rig_of(PLATE, PLATE_POINTS, seed), faults, seed)


def plate_with_hole(seed, faults=COMMON):
    """The example mesh, drawn as clamped outside."""
    return _case(rig_of(HOLED_PLATE, HOLED_POINTS, seed), faults, seed)


def beam(seed, faults=COMMON):
    """A cantilever with three accelerometers, whose clamp is soft."""
    return _case(rig_of(CANTILEVER, [(0.17,), (0.46,), (0.77,)], seed), faults, seed)


def one_sensor(seed, faults=("suspension", "damping")):
    """A free beam with one accelerometer, and a "known" point that is up to 10 mm off."""
    return _case(rig_of(FREE_BEAM, [(0.58,)], seed), faults, seed, off_by=0.01)


def random_structure(seed):
    """A plate or a beam with each common fault at even odds, and each unlisted one at 1 in 5.

    A free body is always suspended. One hit in four is at a "known" point, up to 5 mm off.
    """
    rng = np.random.default_rng([seed, 2])
    body = _random_plate(rng) if rng.random() < 0.6 else _random_beam(rng)
    weight = body.surface_density * np.prod(body.size)
    rig = rig_of(body, _scattered(body, rng.integers(3, 7), rng), seed)
    rig = replace(
        rig,
        hit=replace(rig.hit, duration=log_uniform(rng, 0.7e-3, 2.5e-3)),
        snr=rng.uniform(25, 45),
        sensor_mass=min(rng.uniform(2e-3, 15e-3), 0.01 * weight),
        damping=log_uniform(rng, 0.004, 0.02),
    )
    faults = {"suspension"} | {name for name in COMMON if rng.random() < 0.5}
    faults |= {name for name in UNLISTED if rng.random() < 0.2}
    return _case(rig, faults, seed, off_by=5e-3 if rng.random() < 0.25 else None)


def too_few_sensors(seed):
    """The plate with all its faults, one accelerometer, and a hit too soft to excite many modes."""
    rig = rig_of(PLATE, [PLATE_POINTS[seed % len(PLATE_POINTS)]], seed)
    rig = replace(rig, hit=replace(rig.hit, duration=8 * rig.hit.duration))
    return _case(rig, set(COMMON) - {"hard-tip"}, seed)


def mirror_image(seed):
    """Three accelerometers on the plate's axis, with only the faults that keep its symmetry."""
    rig = rig_of(PLATE, [(0.08, 0.2), (0.21, 0.2), (0.39, 0.2)], seed)
    case = _case(rig, set(COMMON) - {"edges", "misplacement"}, seed)
    return replace(case, images=((case.place[0], PLATE.size[1] - case.place[1]),))


def another_structure(seed):
    """The plate's drawing, and the record of a body that is plainly not that plate."""
    others = (
        replace(PLATE, edges=(FREE,) * 4),
        replace(PLATE, thickness=6e-3),
        replace(PLATE, edges=(CLAMPED, FREE, FREE, FREE), material=STEEL, thickness=2e-3),
        replace(PLATE, size=(0.8, 0.45)),
    )
    rig = replace(rig_of(PLATE, PLATE_POINTS, seed), body=others[seed % len(others)])
    return replace(_case(rig, COMMON, seed), model=drawn(PLATE))


@lru_cache(maxsize=4)
def drawn(body):
    """The model that a user would give: the modes that the record can show, and a damping.

    A bare structure would draw a warning about its damping, and no result could then be silent.
    """
    return skf.modal_model(_structure(body), max_frequency=CUTOFF, damping=DAMPING)


def _structure(body):
    material, supports = skf.Material(*body.material), [SUPPORTS[edge] for edge in body.edges]
    if body.dimensions == 1:
        section = skf.Section.rectangle(width=body.size[1], height=body.thickness)
        return skf.Beam(body.size[0], section, material, supports=tuple(supports))
    edges = dict(zip(SIDES, supports, strict=True))
    options = {"thickness": body.thickness, "material": material, "edges": edges}
    if body.hole:
        return skf.Plate(skf.read_mesh(HOLE_MESH), **options)
    return skf.Plate.rectangle(*body.size, **options)


def rig_of(body, points, seed):
    """The rig as drawn, with a hit of about 1 ms from either side."""
    rng = np.random.default_rng([seed, 0])
    hit = Hit(
        peak=float(rng.choice([-1, 1])) * log_uniform(rng, 20, 200),
        start=rng.uniform(0.01, 0.03),
        duration=rng.uniform(0.8e-3, 1.3e-3),
        power=rng.uniform(1, 2),
        skew=rng.uniform(0.7, 1.2),
    )
    while True:
        place = rng.uniform(MARGIN, np.array(body.size[: body.dimensions]) - MARGIN)
        if not body.hole or np.linalg.norm(place - body.hole[:2]) > body.hole[2] + MARGIN / 2:
            return Rig(body, np.array(points), (Channel(),) * len(points), place, hit)


def _case(rig, faults, seed, off_by=None):
    """With ``off_by``, the user names a point that is up to so many metres from the hit."""
    real, rng = built(rig, faults, seed), np.random.default_rng([seed, 3])
    readings, force = real.measured(rng)
    sensors = tuple(skf.Accelerometer(f"a{i}", _at(p)) for i, p in enumerate(rig.points, 1))
    loads = ()
    if off_by is not None:
        way = rng.standard_normal(len(rig.place))
        named = rig.place + rng.uniform(0, off_by) * way / np.linalg.norm(way)
        loads = (skf.Force("hit", _at(named)),)
    frequencies = modes_of(real.body).omega / (2 * np.pi)
    parameters = asdict(real)
    parameters |= parameters.pop("body") | {"faults": sorted(faults), "frequencies": frequencies}
    return Case(
        model=drawn(rig.body),
        sensors=sensors,
        record=skf.Record(readings, RATE, [sensor.name for sensor in sensors]),
        loads=loads,
        place=tuple(rig.place.tolist()),
        peak=peak_of(force),
        force=force,
        parameters=parameters,
    )


def _at(point):
    return tuple(point.tolist()) if len(point) > 1 else float(point[0])


def _random_edges(count, rng):
    """All clamped, all pinned, all free, or mixed with the first clamped, at equal odds."""
    kinds = list(SUPPORTS)
    mixed = (CLAMPED, *(kinds[i] for i in rng.integers(3, size=count - 1)))
    return [*((kind,) * count for kind in kinds), mixed][rng.integers(4)]


def _random_plate(rng):
    """Of the thickness that puts about 30 to 90 modes below half the sample rate."""
    modulus, nu, density = material = (ALUMINIUM, STEEL, TITANIUM, GLASS)[rng.integers(4)]
    a = round(rng.uniform(0.3, 0.7), 2)
    b = round(a * rng.uniform(0.55, 0.95), 2)
    slowness = np.sqrt(12 * density * (1 - nu**2) / modulus)
    thickness = round(float(a * b * slowness * RATE / 4 / rng.uniform(30, 90)), 4)
    return Body((a, b), thickness, material, _random_edges(4, rng))


def _random_beam(rng):
    material = (ALUMINIUM, STEEL, TITANIUM)[rng.integers(3)]
    length = round(rng.uniform(0.5, 1.5), 2)
    height = round(length / rng.uniform(60, 150), 4)
    width = round(height * rng.uniform(2, 5), 3)
    return Body((length, width), height, material, _random_edges(2, rng))


def _scattered(body, count, rng):
    """Sensors as a careful user puts them: off the edges, and the best spread of 20 tries."""
    tries = rng.uniform(0.08, 0.92, (20, count, body.dimensions)) * body.size[: body.dimensions]
    first, second = np.triu_indices(count, 1)
    gaps = np.linalg.norm(tries[:, first] - tries[:, second], axis=2).min(axis=1)
    return tries[gaps.argmax()].round(3)
