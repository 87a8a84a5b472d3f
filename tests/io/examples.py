"""Small values of every kind that is saved or exported.

``python -m tests.io.examples`` writes them to the fixture of the current format version. Do that
once for each new version, and leave the earlier fixtures as they are.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from structkf.channels import Accelerometer, Force, StrainGauge
from structkf.estimation.result import (
    ForceHistory,
    Location,
    ModalMotion,
    ResponseHistory,
    Result,
    SensorFit,
)
from structkf.fem.attachments import PointMass
from structkf.fem.beam import Beam
from structkf.fem.chain import Chain
from structkf.fem.damping import Dashpot, Rayleigh
from structkf.fem.material import ALUMINIUM, STEEL
from structkf.fem.plate import Plate
from structkf.fem.section import Section
from structkf.filters.estimate import TuningCurve
from structkf.io.matrices.read import read_matrices
from structkf.io.store import FORMAT_VERSION, save
from structkf.modal.measured import MeasuredModel, Transfer
from structkf.modal.reduction import modal_model
from structkf.placement.place import place_sensors
from structkf.record import Record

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
            load=Force(name, at), time=time, values=10 / k * pulse, std=pulse / 7, location=location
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
    )


def examples():
    plate = Plate.rectangle(0.4, 0.3, thickness=3e-3, material=ALUMINIUM, elements=2)
    extras = {"masses": (PointMass((0.1, 0.1), 0.2),), "dashpots": (Dashpot((0.2, 0.1), 3.0),)}
    transfer = Transfer(
        np.array([0.6 + 0.7j]), np.array([[1j]]), np.ones(1), np.ones(1), (1.0, 9.0)
    )
    springs = 100 * np.array([[2.0, -1], [-1, 1]])
    return {
        "result": example_result(),
        "plate": replace(plate, rayleigh=Rayleigh(1.0, 1e-6), **extras),
        "chain": Chain([1.0, 2.0], [10.0, 20.0], cubic_stiffnesses=5.0),
        "imported": read_matrices(np.eye(2), springs, dofs=["101Z+", "102Z+"]),
        "measured": MeasuredModel((Accelerometer("a1"),), (Force("f"),), (transfer,), 1e-3),
        "layout": place_sensors(beam_model(), 2, loads=[Force("f", 0.3)], sample_rate=1000),
        "record": Record(np.array([[1.0], [np.nan]]), 100, ["a1"], units=["g"]),
    }


if __name__ == "__main__":
    save(examples(), FIXTURES / f"format-{FORMAT_VERSION}.h5")
