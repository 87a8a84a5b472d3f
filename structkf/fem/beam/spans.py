"""Dividing a beam into uniform spans, and these into elements."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from structkf._values import Array, positive, settle
from structkf.errors import InputError
from structkf.fem.beam.section import Section
from structkf.fem.material import AnyMaterial, require_material

# As a share of the length. The round-off in a shorter element would act as a spring.
SHORTEST_SPAN = 1e-4


@dataclass(frozen=True)
class Segment:
    """A stretch of a beam, from ``start`` to ``end`` in m, with its own section or material."""

    start: float
    end: float
    _: KW_ONLY
    section: Section | None = None
    material: AnyMaterial | None = None

    def __post_init__(self) -> None:
        start = positive(self.start, "A segment's start", or_zero=True)
        end = positive(self.end, "A segment's end")
        if end <= start:
            raise InputError(f"The segment from {start:g} to {end:g} m must end after it starts.")
        if not isinstance(self.section, Section | None):
            raise InputError(f"A segment's section must be a Section, not {self.section!r}.")
        if self.material is not None:
            require_material(self.material, "A segment's material")
        settle(self, start=start, end=end)


@dataclass(frozen=True, eq=False)
class Spans:
    """The stretches between supports, changes of section and attachments."""

    ends: Array
    sections: list[Section]
    materials: list[AnyMaterial]

    @classmethod
    def of(
        cls,
        whole: Segment,
        segments: Sequence[Segment],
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
        ends = np.array([0.0, whole.end, *supports])
        for x in [*(x for segment in segments for x in (segment.start, segment.end)), *attachments]:
            if 0 < x < whole.end and np.abs(ends - x).min() >= shortest:
                ends = np.append(ends, x)
        ends.sort()

        def last(name: str, x: float) -> Any:
            values = [getattr(s, name) for s in (whole, *segments) if s.start <= x <= s.end]
            return [value for value in values if value is not None][-1]

        middles = (ends[:-1] + ends[1:]) / 2
        return cls(ends, *([last(name, x) for x in middles] for name in ("section", "material")))

    @cached_property
    def rigidities(self) -> Array:
        """``EI`` of each span."""
        moduli = np.array([1 / material.compliance[0, 0] for material in self.materials])
        return moduli * [section.second_moment for section in self.sections]

    @cached_property
    def line_densities(self) -> Array:
        """``rho A`` of each span."""
        return np.array([m.density for m in self.materials]) * [s.area for s in self.sections]

    @cached_property
    def wavenumbers(self) -> Array:
        """Those of bending waves at 1 Hz. They grow as the root of the frequency."""
        return (4 * np.pi**2 * self.line_densities / self.rigidities) ** 0.25

    @property
    def phases(self) -> Array:
        """The radians of wave in each span at 1 Hz."""
        return self.wavenumbers * np.diff(self.ends)

    def nodes(self, elements: int) -> Array:
        """Nodes that spread the waves evenly over the elements, with one or more to a span."""
        phases = self.phases
        counts = np.ones(len(phases), dtype=int)
        for _ in range(elements - len(phases)):
            counts[(phases / counts).argmax()] += 1
        stretches = zip(self.ends[:-1], self.ends[1:], counts, strict=True)
        return np.concatenate([[0.0], *(np.linspace(a, b, n + 1)[1:] for a, b, n in stretches)])
