"""A simulated test of an estimator: its inputs, and the truth that it never sees."""

from dataclasses import dataclass

import numpy as np

from benchmarks.cases.analytic import add_noise
from structkf.record import Record
from structkf.statespace.build import state_space
from structkf.statespace.response import response


@dataclass(frozen=True)
class Trial:
    model: object
    sensors: list
    record: Record
    loads: list
    truth: np.ndarray  # (samples, unknown loads)

    @property
    def inputs(self):
        """The arguments of ``estimate``."""
        return self.model, self.sensors, self.record, self.loads

    def estimated(self, result):
        """The result's forces and their standard deviations, in the order of ``truth``."""
        forces = {force.name: force for force in result.forces}
        ordered = [forces[load.name] for load in self.loads if not load.known]
        return np.array([[f.values, f.std] for f in ordered]).transpose(1, 2, 0)


def simulated(
    real, model, sensors, loads, signals, *, rate, duration, seed, snr=25, finer=8, lead=0.0
):
    """The response of ``real``, on a finer grid, to ``signals``, which are named by their loads.

    The record begins ``lead`` seconds after the structure left its rest.
    """
    skipped, samples = round(lead * rate), round(duration * rate)
    time = np.arange((skipped + samples) * finer) / (rate * finer)
    u = np.column_stack([signals.get(load.name, np.zeros_like)(time) for load in loads])
    y = response(state_space(real, sensors, loads, rate * finer), u)
    u, y = u[::finer][skipped:], add_noise(y[::finer][skipped:], snr, seed)[0]
    known = np.array([load.known for load in loads])
    names = [channel.name for channel in (*sensors, *(load for load in loads if load.known))]
    return Trial(
        model, sensors, Record(np.hstack([y, u[:, known]]), rate, names), loads, u[:, ~known]
    )
