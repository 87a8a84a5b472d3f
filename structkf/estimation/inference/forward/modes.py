"""The one form in which the inference sees any structure: complex modes that depend on unknowns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from structkf._values import Array, ComplexArray, IndexArray
from structkf.estimation.inference.forward.places import Surface
from structkf.estimation.priors.parameters import Parameters
from structkf.modal.model import ModalModel


class Slopes(NamedTuple):
    """Derivatives by each unknown, which is the first axis, for some loads' shapes."""

    poles: ComplexArray  # (unknowns, modes)
    outputs: ComplexArray  # (unknowns, sensors, modes)
    inputs: ComplexArray  # (unknowns, loads, modes)
    direct: Array  # (unknowns, sensors, loads)


@dataclass(frozen=True, eq=False)
class Modes:
    """``dq/dt = poles q + (shape @ inputs) f`` and ``y = Re(outputs q) + (direct @ shape) f``.

    One pole stands for each conjugate pair. A ``shape`` says how a load drives the model's own
    coordinates, and ``slopes`` takes (loads, coordinates) of them. ``Re(states q)`` are those
    coordinates: displacements, or the states of a discrete system.
    """

    poles: ComplexArray
    outputs: ComplexArray
    inputs: ComplexArray | Array
    direct: Array
    states: ComplexArray
    slopes: Callable[[Array], Slopes]


class Dynamics(ABC):
    """A family of structures, with ``size`` unknowns whose prior is standard normal.

    The physical ``parameters`` come first. The record teaches the spread of each of the ``groups``
    of unknowns. ``substeps`` is that of an ``Integrator``. A ``truncated`` model lacks higher modes
    that the structure has. The likeliest member of a ``built`` family is not the drawing.
    """

    size: int
    groups: Mapping[str, IndexArray]
    parameters: Parameters = Parameters(())
    substeps: int = 0
    truncated: bool = False
    built: bool = False

    @abstractmethod
    def modes(self, u: Array) -> Modes:
        """The member of the family for these unknowns."""

    def nearly_drawn(self) -> Array:
        """The unknowns of a member that is held much as the drawing is."""
        return np.zeros(self.size)


class ModalDynamics(Dynamics):
    """A family about a ``model``, whose coordinates are the amplitudes of ``surface.vectors``."""

    model: ModalModel
    surface: Surface

    @abstractmethod
    def updated(self, u: Array) -> tuple[ModalModel, Array]:
        """The model for these unknowns, and the matrix from coordinates to its modal amplitudes."""
