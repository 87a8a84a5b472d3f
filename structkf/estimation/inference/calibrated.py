"""A model with all that earlier records have taught, which is the prior of later ones."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from structkf._values import Array
from structkf.channels import Sensor
from structkf.diagnostics import Diagnostic
from structkf.errors import InputError
from structkf.estimation.inference.cross_spectra import CrossSpectra, mounting
from structkf.estimation.inference.forward.chain import System
from structkf.estimation.inference.forward.family import Family
from structkf.estimation.priors.parameters import Parameter
from structkf.estimation.priors.structure import DRIFT
from structkf.estimation.result import Learned
from structkf.modal.model import ModalModel

_OF_SENSORS = ("stated mass", "sensor mass", "position", "gain", "delay", "high-pass")


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """What a model's calibration learned.

    Attributes:
        family: The structures among which it chose. Its ``drawn`` is the model before.
        sensors: Those that stay on the structure, as drawn.
        labels: The name of each unknown.
        mean: The unknowns' posterior mean, in units of their prior.
        covariance: Their posterior covariance.
        records: How many records it has used.
        misfit: The share of the last one's response that it left unexplained.
        learned: The same in an engineer's terms.
        frequency_std: The doubt that is left about each mode's frequency, in Hz.
        next_tap: The place at which a further tap would teach most, or None.
        choices: What was done with each record, in plain words.
        diagnostics: What is doubtful, such as a record that was left out.
        spectra: The cross-spectra of the lasting records, for the error that no parameter covers.
    """

    family: Family
    sensors: Sequence[Sensor]
    labels: Sequence[str]
    mean: Array
    covariance: Array
    records: int = 1
    misfit: float = 0.0
    learned: Sequence[Learned] = ()
    frequency_std: Array | None = None
    next_tap: tuple[float, ...] | None = None
    choices: Sequence[str] = ()
    diagnostics: Sequence[Diagnostic] = ()
    spectra: Sequence[CrossSpectra] = ()

    def __post_init__(self) -> None:
        if self.covariance.shape != 2 * self.mean.shape or len(self.labels) != len(self.mean):
            raise InputError("Its labels, mean and covariance differ in size.")

    def knows(self, sensor: Sensor) -> bool:
        """Whether it had a sensor of this name, kind, place and direction.

        Args:
            sensor: As drawn.
        """
        return mounting(sensor) in map(mounting, self.sensors)

    def unread(self, sensors: Sequence[Sensor]) -> list[Sensor]:
        """Its sensors beside these, which still weigh on the structure.

        Args:
            sensors: Those that a record is read by.
        """
        return [own for own in self.sensors if own.name not in [s.name for s in sensors]]

    def _belief(self, system: System, sensors: Sequence[Sensor]) -> tuple[Array, Array]:
        """The mean and the precision of a system's unknowns. Some have drifted since."""
        strangers = {sensor.name for sensor in sensors if not self.knows(sensor)}
        index = {label: k for k, label in enumerate(self.labels)}
        labelled = labelled_unknowns(system, sensors)
        pairs = [
            (i, index[x])
            for i, (x, _, owner) in enumerate(labelled)
            if x in index and owner not in strangers
        ]
        new, old = np.reshape(pairs, (-1, 2)).T
        mean, covariance = np.zeros(system.size), np.eye(system.size)
        mean[new], covariance[np.ix_(new, new)] = self.mean[old], self.covariance[np.ix_(old, old)]
        drifts = [
            DRIFT.get(p.kind, 0.0) / p.spread if p and p.spread else 0.0 for _, p, _ in labelled
        ]
        covariance += np.diag((np.array(drifts) / np.cosh(mean)) ** 2)
        return mean, np.linalg.inv(covariance).astype(float)


@dataclass(frozen=True, eq=False)
class CalibratedModel(ModalModel):
    """The modes of the structure as built, with the ``calibration`` that found them.

    Args:
        body: The structure as built.
        frequencies: In Hz, (modes,).
        damping_matrix: In 1/s, (modes, modes).
        shapes: Mass-normalised, (dofs, modes).
        static_correction: As for a ``ModalModel``.
        calibration: What was learned, and how sure that is.
    """

    _: KW_ONLY
    calibration: Calibration

    def updated(
        self, frequencies: ArrayLike | None = None, damping_ratios: ArrayLike | None = None
    ) -> ModalModel:
        """The same shapes with other frequencies or damping ratios, and so without the calibration.

        Args:
            frequencies: In Hz, (modes,).
            damping_ratios: Shares of critical damping, (modes,).
        """
        own = {name: value for name, value in vars(self).items() if name != "calibration"}
        return ModalModel(**own).updated(frequencies, damping_ratios)


def with_belief(system: System, calibration: Calibration, sensors: Sequence[Sensor]) -> System:
    """The system of these ``sensors``, the unread ones last, with what is believed of it."""
    return replace(system, calibrated=calibration._belief(system, sensors))


def strangers(calibration: Calibration, sensors: Sequence[Sensor]) -> list[Diagnostic]:
    """A diagnostic for each sensor that a calibration does not know."""
    known = ", ".join(f'"{sensor.name}"' for sensor in calibration.sensors)
    return [
        Diagnostic.of(
            "sensor-not-calibrated",
            f"{sensor.title} was not in the calibration, or was of another kind, place or "
            f"direction there, so it is taken as drawn. The calibration knows {known}.",
        )
        for sensor in sensors
        if not calibration.knows(sensor)
    ]


def labelled_unknowns(
    system: System, sensors: Sequence[Sensor]
) -> list[tuple[str, Parameter | None, str | None]]:
    """Each unknown's label, its prior if it is physical, and the name of its sensor if any."""
    dynamics, seen = system.dynamics, Counter[str]()
    general = [None] * (dynamics.size - len(dynamics.parameters))
    labelled = []
    for parameter in (*dynamics.parameters.items, *general, *system.chain.items):
        kind = parameter.kind if parameter else "general"
        owner = sensors[parameter.owner].name if parameter and kind in _OF_SENSORS else None
        name = kind if owner is None else f"{kind} of {owner}"
        seen[name] += 1
        labelled.append((f"{name} {seen[name]}", parameter, owner))
    return labelled
