"""Small models, and results on them whose every value is known."""

from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

import structkf as skf
from structkf.estimation.result import (
    Footprint,
    ForceHistory,
    History,
    Location,
    ModalMotion,
    ResponseHistory,
    SensorFit,
)
from structkf.fem.imported.nodal_body import NodalBody
from structkf.modal.measured import Transfer

MESHES = Path(__file__).resolve().parents[2] / "meshes"
RATE = 4000.0
HIT = (0.125, 0.205)


def pulse(peak, at=100, samples=400):
    return peak * np.exp(-0.5 * ((np.arange(samples) - at) / 4) ** 2)


def result_of(model, sensors, loads, *, location=None, samples=400, **more):
    """The given histories, with each mode ringing as after a sharp hit by the first load."""
    time = np.arange(samples) / RATE
    forces = [
        ForceHistory(
            time=time,
            values=u,
            std=np.full(samples, 0.5),
            load=load,
            location=None if j else location,
        )
        for j, (load, u) in enumerate(loads.items())
    ]
    fitted = np.outer(np.sin(300 * time), 1 + np.arange(len(sensors)))
    if isinstance(model, skf.ModalModel) and forces:
        w, since = model.angular_frequencies, np.maximum(time - forces[0].peak_time, 0)[:, None]
        q = forces[0].impulse * model.load_shapes([forces[0].load]) * np.sin(w * since) / w
        error = 0.01 * np.array([np.diag(np.abs(q).max(axis=0) * w**k) for k in range(3)])
        more["motion"] = ModalMotion(
            displacement=q,
            velocity=np.gradient(q, time, axis=0),
            acceleration=-(w**2) * q,
            error_factor=error,
        )
    return skf.Result(
        method="auto",
        time=time,
        forces=forces,
        model=model,
        sensors=sensors,
        measured=fitted + 0.05 * np.random.default_rng(0).standard_normal(fitted.shape),
        fitted=fitted,
        fits=[SensorFit(name=s.name, misfit=0.07, whiteness=0.9) for s in sensors],
        **more,
    )


def located(body, point, std, alternatives=()):
    """A Gaussian about each place, and the fewest nodes that hold 95 % of them."""
    squares = ((body.coordinates[:, None] - np.array([point, *alternatives])) ** 2).sum(axis=2)
    p = np.exp(-squares / (2 * std**2)).sum(axis=1)
    p, ranked = p / p.sum(), np.sort(p / p.sum())[::-1]
    return Location(
        point=point,
        probability=p,
        region=p >= ranked[np.searchsorted(ranked.cumsum(), 0.95)],
        covariance=std**2 * np.eye(len(point)),
        alternatives=alternatives,
    )


def accelerometers(*places):
    return [skf.Accelerometer(f"a{i}", at) for i, at in enumerate(places, 1)]


@cache
def plate(tilted=False):
    """The plate with a hole and a located hit, flat or standing askew."""
    mesh = skf.read_mesh(MESHES / "plate_with_hole.msh")
    if tilted:
        mesh = skf.Mesh(mesh.points @ [[0.6, 0.8, 0], [0, 0, 1], [0.8, -0.6, 0]] + 5, mesh.cells)
    body = skf.Plate(mesh, thickness=3e-3, material=skf.ALUMINIUM)
    model = skf.modal_model(body, count=6, damping=0.01)
    hit, *places = map(tuple, body.coordinates[[300, 150, 500, 700]]) if tilted else (
        HIT, (0.06, 0.07), (0.35, 0.09), (0.37, 0.29)
    )  # fmt: skip
    location = located(body, hit, 0.012)
    return result_of(
        model, accelerometers(*places), {skf.Force("hit", hit): pulse(-120)}, location=location
    )


@cache
def slapped():
    """The plate's hit as a Gaussian footprint of 15 mm."""
    result = plate()
    squares = ((result.model.body.coordinates - HIT) ** 2).sum(axis=1) / 0.015**2
    density = np.exp(-squares / 2) / (2 * np.pi * 0.015**2)
    footprint = Footprint(density=density, std=0.1 * density, resolution=0.06)
    force = replace(result.forces[0], footprint=footprint, width=0.015, width_std=0.001)
    return replace(result, forces=[force])


@cache
def pressed():
    """Two patches on the slender beam, which is 10 mm wide, that peak at different times."""
    beam = slender_beam()
    loads = {
        skf.Pressure("left", region=(0.3, 1.2)): pulse(4000),
        skf.Pressure("right", region=(1.8, 2.4)): pulse(-2000, 250),
    }
    force = 0.01 * (0.9 * pulse(4000) + 0.6 * pulse(-2000, 250))
    total = History(time=beam.time, values=force, std=np.full(400, 0.5))
    return result_of(beam.model, beam.sensors, loads, total=total)


@cache
def slender_beam():
    """Three metres long and 4 mm deep, with 20 candidates of which two act."""
    beam = skf.Beam(3, skf.Section.rectangle(0.01, 0.004), skf.STEEL)
    loads = {skf.Force("p7", 1.0): pulse(15), skf.Force("p16", 16 / 7): pulse(-6, 250)}
    loads |= {skf.Force(f"p{i}", i / 7): pulse(0) for i in range(1, 21) if i not in (7, 16)}
    model = skf.modal_model(beam, count=8, damping=0.01)
    return result_of(model, accelerometers(0.35, 1.7, 2.75), loads)


@cache
def shaft():
    """A stepped, clamped rod under a pressure, a moment and a force."""
    step = skf.Segment(0, 0.3, section=skf.Section.circle(0.07))
    beam = skf.Beam(
        1,
        skf.Section.circle(0.04),
        skf.STEEL,
        supports=("clamped", "sliding"),
        segments=[step],
        intermediate_supports=[0.8],
    )
    loads = {
        skf.Pressure("wind", region=(0.35, 0.7)): pulse(-2400),
        skf.Moment("torque", 0.9): pulse(3, 120),
        skf.Force("tap", 0.2): pulse(40, 140),
    }
    sensors = [skf.StrainGauge("e1", 0.1), skf.DisplacementSensor("d1", 0.5), *accelerometers(1.0)]
    return result_of(skf.modal_model(beam, count=4, damping=0.01), sensors, loads)


@cache
def chain():
    body = skf.Chain([2, 1, 1, 3, 1], 1e6)
    sensors = [*accelerometers(2, 5), skf.StrainGauge("e1", 1)]
    location = located(body, (4.0,), 0.5)
    model = skf.modal_model(body, damping=0.01)
    return result_of(model, sensors, {skf.Force("hit", 4): pulse(20)}, location=location)


def imported(mesh, nodes=None):
    """A model of three smooth modes, with all translations at each node."""
    nodes = len(mesh.points) if mesh else nodes
    body = NodalBody(np.array(list(product(range(1, nodes + 1), (1, 2, 3)))), mesh)
    x = body.coordinates[:, :1] / body.coordinates[:, 0].max()
    shapes = np.sin(x * [1.5, 4.7, 7.9])[:, None] * np.array([[0.0], [0.2], [1.0]])
    w = 2 * np.pi * np.array([40.0, 130.0, 300.0])
    return skf.ModalModel(body, w / (2 * np.pi), np.diag(0.02 * w), shapes.reshape(-1, 3))


def brick_mesh(counts=(12, 4, 3), size=(0.6, 0.2, 0.12)):
    axes = [np.linspace(0, s, n + 1) for s, n in zip(size, counts, strict=True)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    n = np.arange(points[..., 0].size).reshape(points.shape[:3])
    square = [n[:-1, :-1], n[1:, :-1], n[1:, 1:], n[:-1, 1:]]
    cells = np.stack([c[..., :-1] for c in square] + [c[..., 1:] for c in square], axis=-1)
    return skf.Mesh(points.reshape(-1, 3), {"hexahedron": cells.reshape(-1, 8)})


@cache
def brick():
    sensors = accelerometers((0.55, 0.1, 0.12), (0.2, 0.0, 0.06))
    loads = {
        skf.Force("top", (0.3, 0.12, 0.12)): pulse(-900),
        skf.Force("side", (0.45, 0, 0.06)): pulse(-500),
    }
    return result_of(imported(brick_mesh()), sensors, loads)


@cache
def oblique():
    """A hit on the brick's underside, whose direction was estimated within 0.2 rad."""
    hit = skf.Force("hit", (0.3, 0.12, 0), direction=(0.6, 0, 0.8))
    result = result_of(brick().model, brick().sensors, {hit: pulse(900)})
    return replace(result, forces=[replace(result.forces[0], cone=0.2)])


@cache
def wireframe(cells=True):
    """A modal test's points, with or without the lines between them."""
    points = brick_mesh((3, 1, 1), (1.2, 0.4, 0.4)).points
    apart = np.linalg.norm(points[:, None] - points, axis=2)
    lines = {"line": np.argwhere(np.triu(np.isclose(apart, 0.4)))} if cells else {}
    sensors = accelerometers("6Z+", "14Y-")
    return result_of(
        imported(skf.Mesh(points, lines)), sensors, {skf.Force("hit", "10Z-"): pulse(50)}
    )


@cache
def meshless():
    model = imported(None, 24)
    location = located(model.body, (13.0,), 0.4)
    loads = {skf.Force("hit", 13): pulse(50)}
    return result_of(model, accelerometers("6Z+", "20Z+"), loads, location=location)


@cache
def measured(placed=False):
    places = [(0.1, 0.1), (0.5, 0.15), (0.3, 0.4), (0.25, 0.2)] if placed else [None] * 4
    sensors, force = accelerometers(*places[:3]), skf.Force("hammer", places[3])
    transfer = Transfer(
        np.array([0.9 + 0.3j]), np.ones((3, 1)) + 0j, np.ones(3), np.zeros(3), (0, 1e3)
    )
    model = skf.MeasuredModel(sensors, [force], [transfer], 1 / RATE)
    return result_of(model, sensors, {force: pulse(80)})


@cache
def quiet():
    return result_of(plate().model, plate().sensors, {}, warnings=["Only noise was recorded."])


@cache
def shaken():
    loads = {skf.BaseAcceleration("ground"): 3 * np.sin(np.arange(400) / 9)}
    return result_of(plate().model, plate().sensors, loads)


@cache
def vibrated():
    """Twenty cycles of 30 N at 200 Hz, with a virtual stress of 40 MPa and a displacement."""
    time, beam = np.arange(400) / RATE, slender_beam()
    wave = np.cos(2 * np.pi * 200 * time)
    sizes = {skf.Sensor("weld", 1.5, quantity="stress"): 4e7, skf.DisplacementSensor("d", 2): 1e-3}
    virtual = [
        ResponseHistory(time=time, values=size * wave, std=np.full(400, size / 50), sensor=sensor)
        for sensor, size in sizes.items()
    ]
    return result_of(beam.model, beam.sensors, {skf.Force("shaker", 1): 30 * wave}, virtual=virtual)


ALL = {
    "plate": plate,
    "tilted": lambda: plate(tilted=True),
    "slapped": slapped,
    "pressed": pressed,
    "oblique": oblique,
    "slender": slender_beam,
    "shaft": shaft,
    "chain": chain,
    "brick": brick,
    "wireframe": wireframe,
    "cloud": lambda: wireframe(cells=False),
    "meshless": meshless,
    "measured": measured,
    "placed": lambda: measured(placed=True),
    "quiet": quiet,
    "shaken": shaken,
}
