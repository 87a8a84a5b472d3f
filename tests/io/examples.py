"""Small values of every kind that is saved or exported.

``python -m tests.io.examples`` writes them to a new fixture. Do that for each new format version,
stored class or stored field, and leave the earlier fixtures as they are.
"""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from structkf.channels import (
    Accelerometer,
    BaseAcceleration,
    DisplacementSensor,
    Force,
    Moment,
    MovingForce,
    Pressure,
    StrainGauge,
    VelocitySensor,
)
from structkf.diagnostics import Diagnostic
from structkf.errors import StructkfWarning
from structkf.estimation.comparison import Comparison
from structkf.estimation.inference.calibrated import CalibratedModel, Calibration
from structkf.estimation.inference.cross_spectra import CrossSpectra
from structkf.estimation.inference.forward.family import Family
from structkf.estimation.judging.diagnosis import Diagnosis
from structkf.estimation.locating import Located
from structkf.estimation.priors.steady import Harmonic, Matern, RandomWalk
from structkf.estimation.priors.tolerances import Tolerances
from structkf.estimation.result import (
    Axle,
    Footprint,
    ForceHistory,
    History,
    Learned,
    Location,
    ModalMotion,
    ResponseHistory,
    Result,
    SensorFit,
)
from structkf.fem.attachments import PointMass, PointSpring
from structkf.fem.beam.beam import Beam
from structkf.fem.beam.joint import Joint
from structkf.fem.beam.section import Section
from structkf.fem.beam.spans import Segment
from structkf.fem.chain.chain import Chain
from structkf.fem.chain.spring_law import SpringLaw
from structkf.fem.damping import Dashpot, Rayleigh
from structkf.fem.imported.dependents import Dependents
from structkf.fem.imported.nodal_body import NodalBody
from structkf.fem.material import ALUMINIUM, STEEL, OrthotropicMaterial
from structkf.fem.mesh import Mesh
from structkf.fem.plate.plate import Plate
from structkf.fem.supports import ElasticSupport
from structkf.filters.estimate import Estimate, TuningCurve
from structkf.io.matrices.read import read_matrices
from structkf.io.store import FORMAT_VERSION, save
from structkf.modal.measured import MeasuredModel, Transfer
from structkf.modal.reduction import modal_model
from structkf.placement.design.place import place_sensors
from structkf.record import Record
from structkf.statespace.alpha import GeneralizedAlpha
from structkf.statespace.build import state_space
from structkf.statespace.nonlinear.system import NonlinearSystem

FIXTURES = Path(__file__).with_name("stored")


def beam_model():
    beam = Beam(1.0, Section.rectangle(0.03, 0.005), STEEL, elements=8)
    return modal_model(beam, count=2, damping=0.01)


def example_result(names=("hammer",), samples=40, rate=51_200.0, model=None):
    """Force k is ``10 / k`` N at sample 7. The first mode moves as ``sin``, and no other."""
    model = model or beam_model()
    time = 0.25 + np.arange(samples) / rate
    pulse = np.exp(-((np.arange(samples) - 7.0) ** 2) / 9)
    nodes, at = len(model.body.coordinates), tuple(model.body.coordinates[2].tolist())
    location = Location(
        point=at,
        probability=np.eye(nodes)[2],
        region=np.arange(nodes) == 2,
        covariance=4e-6 * np.eye(len(at)),
    )
    forces = tuple(
        ForceHistory(
            load=Force(name, at),
            time=time,
            values=10 / k * pulse,
            std=pulse / 7,
            location=location,
            budget={"misfit": 0.0, "place": 0.1, "sensors": 0.6, "structure": 0.25, "noise": 0.05},
        )
        for k, name in enumerate(names, start=1)
    )
    q = np.outer(np.sin(np.arange(samples) / 5), np.eye(model.mode_count)[0])
    gauge = ResponseHistory(
        sensor=StrainGauge("root", at), time=time, values=-1e-6 * pulse, std=np.full(samples, 1e-8)
    )
    return Result(
        method="auto",
        time=time,
        forces=forces,
        model=model,
        sensors=(Accelerometer("a1", at, unit="g"),),
        measured=pulse[:, None],
        fitted=0.9 * pulse[:, None],
        motion=ModalMotion(displacement=q, velocity=2 * q, acceleration=3 * q),
        virtual=(gauge,),
        fits=(SensorFit(name="a1", misfit=0.1, whiteness=float("nan")),),
        tuning=TuningCurve(
            criterion="minor", parameters=("q",), values=np.ones((2, 1)), scores=np.ones(2), best=1
        ),
        warnings=("Prüfung: a doubt",),
        settings={"noise": np.array([0.5]), "../x": 1, "a/b": {"": None, ".": float("inf")}},
        learned=(
            Learned(kind="support", name="the left end", value=24.0, std=2.5, unit="EI/L"),
            Learned(kind="support", name="the right end", value=9.0, std=2.0, unit="EI/L"),
            Learned(kind="gain", name="a1", value=1.01, std=0.02, unit="times the stated"),
            Learned(kind="sensor-mass", name="a1", value=0.01, std=0.002, unit="kg"),
        ),
    )


def modal_models():
    """Bodies whose DOFs are numbered anew on loading, each with shapes that rely on that order."""
    beam = Beam(
        1.0,
        Section.circle(0.01),
        STEEL,
        supports=("clamped", "sliding"),
        segments=[Segment(0.6, 1.0, section=Section.rectangle(0.02, 0.004), material=ALUMINIUM)],
        intermediate_supports=[0.3],
        springs=[PointSpring(0.8, 500.0, rotational_stiffness=2.0)],
    )
    k = np.arange(10)
    ring = np.column_stack([np.cos(k * np.pi / 5), np.sin(k * np.pi / 5)])
    after = np.roll(k, -1)
    disc = Mesh(
        np.vstack([0.1 * ring, 0.2 * ring, [0, 0]]),
        {
            "triangle": np.column_stack([k, after, 0 * k + 20]),
            "quad": np.column_stack([k, k + 10, after + 10, after]),
        },
        node_groups={"root": np.array([10, 11])},
        cell_groups={"hub": {"triangle": k}},
    )
    wood = OrthotropicMaterial(
        modulus_along=11e9,
        modulus_across=1e9,
        shear_modulus=7e8,
        poisson_ratio=0.4,
        density=450,
        angle_degrees=30,
    )
    plate = Plate(
        disc,
        thickness={"default": 3e-3, "hub": 5e-3},
        material=wood,
        edges={"boundary": "pinned", "root": "clamped"},
    )
    chain = Chain([1.0, 2.0, 3.0], [10.0, 20.0, 30.0], grounded="last")
    bolted = [
        replace(
            beam,
            supports=ElasticSupport(40.0, 1e5),
            joints=[Joint(0.1, 0.2, middle_stiffness=0.7)],
            elements=12,
        ),
        replace(plate, edges={"boundary": ElasticSupport(30.0)}),
    ]
    with warnings.catch_warnings(action="ignore", category=StructkfWarning):  # of the coarse mesh
        return [modal_model(structure, count=2) for structure in (beam, plate, chain, *bolted)]


def other_values(result):
    """One of each stored class that the rest of the examples lack."""
    drift = ("drift",)
    law = SpringLaw(force=("mul", drift, drift), stiffness=("add", drift, drift), damping=0.0)
    sensors = [DisplacementSensor("x", 1), VelocitySensor("v", 1, noise=0.1)]
    chain, column = Chain([1.0], 10.0, laws=[law]), np.ones((2, 1))
    force = result.forces[0]
    return [
        Moment("m", 0.2, direction="y"),
        Pressure("p", region=(0.1, 0.2)),
        MovingForce("wheel", speed=15.0, enters=0.2, reverse=True),
        Axle(
            path=np.array([np.nan, 0.5]),
            speed=15.0,
            speed_std=0.1,
            weight=-5e4,
            weight_std=2e3,
            spacing=4.0,
            spacing_std=0.05,
            resolution=0.5,
        ),
        NodalBody(["7X-", "7RZ"], Mesh(np.zeros((1, 3)), {}, labels=np.array([7]))),
        NodalBody(
            ["1X", "-1.0"],
            Mesh(np.eye(2, 3), {"line": [[0, 1]]}),
            thickness=np.zeros(2),
            elasticity=(2e11, 0.3),
            tensors={"stress": np.ones((2, 6, 1), np.float32)},
            dependents=Dependents(
                np.array([[2, 1]]), csr_array([[1.0, 0]]), {"RROD 1": np.array([[2, 2]])}
            ),
        ),
        GeneralizedAlpha.hht(0.1),
        state_space(Chain([1.0], 10.0), sensors, [BaseAcceleration("g", known=True)], 100),
        NonlinearSystem(chain, sensors, [Force("f", 1)], 100),
        Estimate(forces=column, force_std=column, innovations=column, variances={"q": 2.0}),
        Comparison(results={"auto": result}, failures={}, seconds={"auto": 0.5}, reference={}),
        Diagnosis(result.fits, diagnostics=[Diagnostic.of("poor-fit", "It fits badly.")]),
        Located(locations=(force.location,), forces=(force.load,), model=result.model),
        Harmonic(frequency=50.0),
        Footprint(density=np.ones(2), std=np.zeros(2), resolution=0.1),
        History(time=column[:, 0], values=column[:, 0], std=column[:, 0]),
        calibrated_model(),
        Matern(length=0.01),
        RandomWalk(std=3.0),
    ]


def calibrated_model():
    model = modal_model(Chain([1.0], 10.0, 0.1))
    family = Family(
        drawn=model,
        tolerances=Tolerances(),
        count=1,
        points=np.ones((1, 1)),
        band=9.0,
        slowest=0.01,
    )
    spectra = CrossSpectra(
        channels=(Force("f", 0.3),),
        loads=(Force("f", 0.3),),
        step=0.01,
        duration=2.0,
        density=np.ones((9, 1, 1), complex),
    )
    calibration = Calibration(
        family=family,
        sensors=(),
        labels=("mass 1",),
        mean=np.zeros(1),
        covariance=np.eye(1),
        spectra=(spectra,),
    )
    return CalibratedModel(**vars(model), calibration=calibration)


def examples():
    result = example_result()
    plate = Plate.rectangle(0.4, 0.3, thickness=3e-3, material=ALUMINIUM, elements=2)
    extras = {"masses": (PointMass((0.1, 0.1), 0.2),), "dashpots": (Dashpot((0.2, 0.1), 3.0),)}
    transfer = Transfer(
        np.array([0.6 + 0.7j]), np.array([[1j]]), np.ones(1), np.ones(1), (1.0, 9.0), np.ones(1)
    )
    springs = 100 * np.array([[2.0, -1], [-1, 1]])
    mesh = Mesh(np.eye(2, 3), {"line": [[0, 1]]})
    return {
        "result": result,
        "plate": replace(plate, rayleigh=Rayleigh(1.0, 1e-6), **extras),
        "chain": Chain([1.0, 2.0], [10.0, 20.0], cubic_stiffnesses=5.0),
        "imported": read_matrices(np.eye(2), springs, dofs=["101Z+", "102Z+"]),
        "measured": MeasuredModel((Accelerometer("a1"),), (Force("f"),), (transfer,), 1e-3, mesh),
        "layout": place_sensors(beam_model(), 2, loads=[Force("f", 0.3)], sample_rate=1000),
        "record": Record(np.array([[1.0], [np.nan]]), 100, ["a1"], units=["g"]),
        "models": modal_models(),
        "others": other_values(result),
    }


if __name__ == "__main__":
    earlier = len(list(FIXTURES.glob(f"format-{FORMAT_VERSION}[-.]*")))
    save(examples(), FIXTURES / f"format-{FORMAT_VERSION}{f'-{earlier + 1}' * bool(earlier)}.h5")
