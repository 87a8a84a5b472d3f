"""Dividing a beam into uniform spans, and these into elements."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from structkf._values import Array, Mask, settle
from structkf.errors import InputError
from structkf.fem.beam.joint import SOFTEST_LAP, Joint, checked_stretch
from structkf.fem.beam.section import Section
from structkf.fem.material import AnyMaterial, require_material

# As a share of the length. The round-off in a shorter element would act as a spring.
SHORTEST_SPAN = 1e-4


@dataclass(frozen=True)
class Segment:
    """A stretch of a beam with its own section or material.

    Args:
        start: Its left end, in m.
        end: Its right end, in m.
        section: By default the beam's.
        material: By default the beam's.
    """

    start: float
    end: float
    _: KW_ONLY
    section: Section | None = None
    material: AnyMaterial | None = None

    def __post_init__(self) -> None:
        settle(self, **checked_stretch("segment", self.start, self.end))
        if not isinstance(self.section, Section | None):
            raise InputError(f"A segment's section must be a Section, not {self.section!r}.")
        if self.material is not None:
            require_material(self.material, "A segment's material")


@dataclass(frozen=True, eq=False)
class Spans:
    """The stretches between supports, changes of section, parts of joints and attachments."""

    ends: Array
    sections: list[Section]
    materials: list[AnyMaterial]
    joints: Sequence[Joint]

    @classmethod
    def of(
        cls,
        whole: Segment,
        segments: Sequence[Segment],
        joints: Sequence[Joint],
        supports: Sequence[float],
        attachments: Sequence[float],
    ) -> "Spans":
        """The spans of a beam. Where segments overlap, the later one counts."""
        shortest = SHORTEST_SPAN * whole.end
        for segment in segments:
            if segment.end > whole.end + shortest or segment.end - segment.start < shortest:
                raise InputError(
                    f"The segment from {segment.start:g} to {segment.end:g} m must lie within the "
                    f"beam's {whole.end:g} m, and be at least {shortest:g} m long."
                )
        _require_room(joints, whole.end)
        ends = np.array([0.0, whole.end, *supports])
        changes = [x for segment in segments for x in (segment.start, segment.end)]
        for x in [*changes, *(x for joint in joints for x in joint.divisions), *attachments]:
            if 0 < x < whole.end and np.abs(ends - x).min() >= shortest:
                ends = np.append(ends, x)
        ends.sort()

        def last(name: str, x: float) -> Any:
            values = [getattr(s, name) for s in (whole, *segments) if s.start <= x <= s.end]
            return [value for value in values if value is not None][-1]

        middles = (ends[:-1] + ends[1:]) / 2
        sections, materials = ([last(name, x) for x in middles] for name in ("section", "material"))
        return cls(ends, sections, materials, joints)

    def between(self, start: float, end: float) -> Mask:
        """Which spans have their middle between two x."""
        middles = (self.ends[:-1] + self.ends[1:]) / 2
        return (start <= middles) & (middles < end)

    @cached_property
    def rigidities(self) -> Array:
        """``EI`` of each span."""
        factors = self._factors([joint.factor for joint in self.joints])
        for joint in self.joints:
            factors[self.between(*joint.divisions[1:3])] = joint.middle_factor
        return self.solid_rigidities * factors

    @cached_property
    def solid_rigidities(self) -> Array:
        """``EI`` of each span, had the beam no joints."""
        moduli = np.array([1 / material.compliance[0, 0] for material in self.materials])
        return moduli * [section.second_moment for section in self.sections]

    @cached_property
    def line_densities(self) -> Array:
        """``rho A`` of each span."""
        return np.array([m.density for m in self.materials]) * [s.area for s in self.sections]

    @cached_property
    def wavenumbers(self) -> Array:
        """Those of bending waves at 1 Hz. They grow as the root of the frequency."""
        return self._wavenumbers(self.rigidities)

    @property
    def phases(self) -> Array:
        """The radians of wave in each span at 1 Hz."""
        return self.wavenumbers * np.diff(self.ends)

    def elements_for(self, frequency: float, phase: float) -> int:
        """How many elements ``nodes`` needs so that none spans more radians of wave than given."""
        phases = self._mesh_phases * (self.phases / self._mesh_phases).max() * math.sqrt(frequency)
        return int(np.ceil(phases / phase).sum())

    def nodes(self, elements: int) -> Array:
        """Nodes that spread the waves evenly over the elements, with one or more to a span."""
        phases = self._mesh_phases
        counts = np.ones(len(phases), dtype=int)
        for _ in range(elements - len(phases)):
            counts[(phases / counts).argmax()] += 1
        stretches = zip(self.ends[:-1], self.ends[1:], counts, strict=True)
        return np.concatenate([[0.0], *(np.linspace(a, b, n + 1)[1:] for a, b, n in stretches)])

    @cached_property
    def _mesh_phases(self) -> Array:
        """Every joint counts as a soft lap, so that one mesh serves whatever its stiffness is."""
        softened = self.solid_rigidities * self._factors([SOFTEST_LAP] * len(self.joints))
        return self._wavenumbers(softened) * np.diff(self.ends)

    def _wavenumbers(self, rigidities: Array) -> Array:
        return (4 * np.pi**2 * self.line_densities / rigidities) ** 0.25

    def _factors(self, of_joints: Sequence[float]) -> Array:
        factors = np.ones(len(self.sections))
        for joint, factor in zip(self.joints, of_joints, strict=True):
            factors[self.between(joint.start, joint.end)] = factor
        return factors


def _require_room(joints: Sequence[Joint], length: float) -> None:
    # Each quarter keeps a span of its own, though a node nearby may stand in for either end.
    shortest = 10 * SHORTEST_SPAN * length
    for joint in joints:
        if joint.end > length * (1 + SHORTEST_SPAN) or joint.end - joint.start < shortest:
            raise InputError(
                f"The joint from {joint.start:g} to {joint.end:g} m must lie within the beam's "
                f"{length:g} m, and be at least {shortest:g} m long."
            )
    for first, second in pairwise(sorted(joints, key=lambda joint: joint.start)):
        if second.start < first.end - SHORTEST_SPAN * length:
            raise InputError(f"Joints cannot overlap, as {first.title} and {second.title} do.")
