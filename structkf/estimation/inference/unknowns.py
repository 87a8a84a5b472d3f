"""What every account of a record has: a system, and the loads on it with their places."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, Self, TypeVar

import numpy as np
from scipy.linalg import block_diag

from structkf._values import Array, ComplexArray, IndexArray
from structkf.estimation.inference.forward.chain import Instance, System
from structkf.estimation.inference.forward.places import Place
from structkf.estimation.inference.survey import AUDIBLE

P = TypeVar("P")
"""The prior of a load's history."""

_MOST = 0.5  # of the readings' rms: a misfit that is no small error of the model
_CORRECTED = 0.2  # of that share: its error


@dataclass(frozen=True, eq=False)
class Source(Generic[P]):
    """A load at a ``place``, with the ``prior`` of its history, or else a known one's ``column``.

    ``flexibility`` is what each sensor reads of it through the modes that the model lacks, in units
    of ``lacking``, which is its standard deviation, beyond what was ``learned`` of it before.
    """

    place: Place
    prior: P | None
    lacking: Array
    flexibility: Array
    column: int = -1
    learned: Array | float = 0.0

    @classmethod
    def at(cls, instance: Instance, place: Place, prior: P | None, column: int = -1) -> Self:
        """With no flexibility as yet."""
        source = cls(place, prior, np.zeros(0), np.zeros(len(instance.outputs)), column)
        lacking = source.lacking_in(
            instance, instance.modes.outputs, instance.system.orders[:, None]
        )
        # A gauge's static share of the modes left out is in the model already, for a listed load.
        corrected = (instance.system.orders == 0) & (np.asarray(place.direct) != 0)
        return replace(source, lacking=lacking * np.where(corrected, _CORRECTED, 1.0))

    def lacking_in(self, instance: Instance, rows: ComplexArray, orders: IndexArray | int) -> Array:
        """The modes left out give ``rows`` about half of what the kept ones' upper half do."""
        modes, integrator = instance.modes, instance.system.integrator
        static = (rows * (self.place.shape @ modes.inputs) / modes.poles ** (orders + 1)).real
        upper = static[:, np.argsort(np.abs(modes.poles))[len(modes.poles) // 2 :]]
        lacking = np.sqrt((upper**2).sum(axis=1) + upper.sum(axis=1) ** 2) / 2
        return (
            lacking
            * instance.system.dynamics.truncated
            * (integrator.substeps / integrator.step or 1)
        )

    def direct(self, instance: Instance) -> Array:
        """What the sensors read of its derivatives 0 to 2, (sensors, 3)."""
        direct = instance.direct(self.place.shape[None], self.place.direct)[0]
        direct[np.arange(len(direct)), instance.system.orders] += (
            self.learned + self.lacking * self.flexibility
        )
        return direct

    @property
    def size(self) -> int:
        """The number of its own unknowns: those of its place, then the flexibilities."""
        return self.place.size + len(self.flexibility)


@dataclass(frozen=True, eq=False)
class Belief:
    """The Gaussian prior of the system's unknowns. A ``carried`` one is an earlier posterior."""

    mean: Array
    precision: Array
    carried: bool = False

    @classmethod
    def at_first(cls, system: System) -> Self:
        """Standard normal, unless the system was calibrated."""
        if system.calibrated is not None:
            return cls(*system.calibrated, carried=True)
        return cls(np.zeros(system.size), np.eye(system.size))


@dataclass(frozen=True, eq=False, kw_only=True)
class Unknowns(ABC, Generic[P]):
    """Values of the non-linear unknowns: the system's, then each source's own.

    ``motion`` is the variance of each mode's part in the initial state, unless that is rest. A
    ``fixed`` account takes the system as it stands, and a ``frozen`` one the places too.
    """

    instance: Instance
    belief: Belief
    sources: tuple[Source[P], ...]
    motion: Array | None = None
    fixed: bool = False
    frozen: bool = False

    @property
    def system(self) -> System:
        """The family that the instance belongs to."""
        return self.instance.system

    @property
    def shared(self) -> int:
        """How many of the non-linear unknowns are the system's. The sources' own follow."""
        return 0 if self.fixed else self.system.size

    @property
    def unknown(self) -> list[Source[P]]:
        """The sources whose history is estimated."""
        return [source for source in self.sources if source.prior is not None]

    @cached_property
    def prior(self) -> tuple[Array, Array]:
        """How far the non-linear unknowns are from their prior's mean, and its precision.

        A place that was searched for is as likely anywhere on the body.
        """
        if self.frozen:
            return np.zeros(0), np.zeros((0, 0))
        own = slice(self.shared)
        offsets, precisions = [(self.instance.u - self.belief.mean)[own]], []
        for source in self.sources:
            place = source.place
            if place.ways and place.anchor is not None:
                offsets.append(place.tangents @ (place.point - place.anchor) / place.tolerance)  # type: ignore[operator]
            else:
                offsets.append(np.zeros(place.ways))
            offsets += [place.form.values] if place.form else []
            offsets.append(source.flexibility)
            spread = 1.0 if place.anchor is not None or not place.ways else self._anywhere(place)
            precisions += [spread**-2] * place.ways + [1.0] * (source.size - place.ways)
        return np.concatenate(offsets), block_diag(
            self.belief.precision[own, own], np.diag(precisions)
        )

    def unit_step(self, place: Place) -> float:
        """The metres that a place moves for each unit of its unknowns."""
        return (
            place.tolerance
            if place.anchor is not None or not place.ways
            else self.system.places.spacing
        )

    def moved(self, step: Array) -> Self:
        """After a step of the non-linear unknowns."""
        sources, end = [], self.shared
        for source in self.sources:
            own, place, end = step[end : end + source.size], source.place, end + source.size
            along, formed, flexibility = np.split(own, [place.ways, place.size])
            surface, point = self.system.places.surface, place.point
            if place.ways:
                point = point + self.unit_step(place) * along @ place.tangents  # type: ignore[operator]
            if place.form is not None:
                place = place.form.stepped(formed).placed(surface, place, point)  # type: ignore[arg-type]
            elif place.ways:
                place = surface.movable(place, point)  # type: ignore[union-attr,arg-type]
            flexibility = source.flexibility + flexibility
            sources.append(replace(source, place=place, flexibility=flexibility))
        instance = (
            self.instance
            if self.fixed
            else self.system.stepped(self.instance.u, step[: self.shared])
        )
        return replace(self.on(instance), sources=tuple(sources))

    def on(self, instance: Instance) -> Self:
        """On another system. An overdamped mode is two real ones, so their number can change."""
        motion = None if self.motion is None else np.resize(self.motion, len(instance.modes.poles))
        return replace(self, instance=instance, motion=motion)

    def untaken(self, score: Array) -> list[int]:
        """The peaks of a score over the places, but for the listed loads that act already."""
        places, taken = self.system.places, [source.place.load for source in self.unknown]
        listed = places.listed
        return [k for k in places.peaks(score) if not (listed and listed[k].load in taken)]

    def own(self, source: Source[P]) -> slice:
        """Where a source's unknowns lie among the non-linear ones."""
        first = self.shared + sum(s.size for s in self.sources[: self.sources.index(source)])
        return slice(first, first + source.size)

    @property
    def is_unexplained(self) -> bool:
        """Whether there is a signal, and most of it is left over."""
        return self.loudness > AUDIBLE and self.misfit > _MOST

    @cached_property
    def misfit(self) -> float:
        """The rms of what neither the fit nor the noise explains, over that of the readings."""
        return self.overall(self.unexplained)

    def overall(self, squares: Array) -> float:
        """The sensors' squared misfits as one misfit."""
        return float(np.sqrt(np.clip(np.mean(squares), 0, 1)))

    @cached_property
    @abstractmethod
    def unexplained(self) -> Array:
        """The square of the misfit for each sensor."""

    @cached_property
    @abstractmethod
    def loudness(self) -> float:
        """The power of the readings over that of the noise."""

    @cached_property
    @abstractmethod
    def shares(self) -> list[float]:
        """The rms of each unknown source's response, over that of the readings."""

    @abstractmethod
    def visibility(self, source: Source[P]) -> Array:
        """How much the sensors would read of each mode, if an unknown source drove all alike."""

    @abstractmethod
    def sensor_fits(self) -> tuple[Array, Array]:
        """What each sensor read, and what the fit leaves of that, in an orthonormal basis."""

    def _anywhere(self, place: Place) -> float:
        """The standard deviation, in steps, of a Gaussian as dense as an even spread of places."""
        return len(self.system.places.shapes) ** (1 / place.ways) / np.sqrt(2 * np.pi)
