"""A straight Euler-Bernoulli beam along x that bends along z."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy.sparse import csr_array, eye_array

from structkf._values import Array, IndexArray, frozen, positive, settle, whole_number
from structkf.channels import Pressure
from structkf.diagnostics import warn
from structkf.errors import InputError
from structkf.fem.assembly import assemble, scatter
from structkf.fem.attachments import PointMass, PointSpring, tuple_of
from structkf.fem.beam.joint import Joint
from structkf.fem.beam.section import Section
from structkf.fem.beam.spans import SHORTEST_SPAN, Segment, Spans
from structkf.fem.continuum import FIELD_ORDERS, Continuum
from structkf.fem.damping import Dashpot, Rayleigh
from structkf.fem.elements import hermite
from structkf.fem.material import AnyMaterial, require_material
from structkf.fem.mesh import Mesh
from structkf.fem.structure import Field
from structkf.fem.supports import (
    Condition,
    ElasticSupport,
    Restraint,
    bearing_stiffness,
    bears,
    elastic,
    hinged,
    holds,
    require_condition,
    rotational_stiffness,
    spring_stiffnesses,
)

DEFAULT_ELEMENTS = 100
# The condition number of K grows as the fourth power of the number of elements.
MAX_ELEMENTS = 5000
# Radians of bending wave that an element is made to span, and the most that it may span.
AIMED_PHASE, MAX_PHASE = 0.6, 0.85


@dataclass(frozen=True, eq=False)
class Beam(Continuum):
    """``(EI w'')'' + rho A w_tt = f`` on ``0 <= x <= length``, by cubic Hermite elements.

    Args:
        length: In m.
        section: The cross-section, wherever no segment has another.
        material: The material, likewise.
        supports: The left and the right end: ``"pinned"``, ``"clamped"``, ``"free"``, ``"sliding"``
            or an ``ElasticSupport``.
        elements: How many, at most 5000. By default ``modal_model`` makes the mesh fine enough.
        segments: Stretches with their own section or material. Where they overlap, the later
            counts.
        joints: Bolted or welded stretches, which cannot overlap.
        intermediate_supports: The x of further pins, in m.
        masses: Point masses.
        springs: Springs to the ground.
        dashpots: Viscous dampers.
        rayleigh: Damping in proportion to the mass and the stiffness.

    Examples:
        >>> bar = skf.Beam(1.0, skf.Section.circle(0.01), skf.STEEL, supports=("clamped", "free"))
        >>> print(skf.modal_model(bar, count=2).frequencies.round(1))
        [ 7.2 45.3]
    """

    length: float
    section: Section
    material: AnyMaterial
    _: KW_ONLY
    supports: Sequence[Condition] = ("pinned", "pinned")
    elements: int | None = None
    segments: Sequence[Segment] = ()
    joints: Sequence[Joint] = ()
    intermediate_supports: Sequence[float] = ()
    masses: Sequence[PointMass] = ()
    springs: Sequence[PointSpring] = ()
    dashpots: Sequence[Dashpot] = ()
    rayleigh: Rayleigh | None = None

    noun: ClassVar[str] = "beam"
    refinement_advice: ClassVar[str] = "Give more elements, or leave their number out."

    def __post_init__(self) -> None:
        if not isinstance(self.section, Section):
            raise InputError(f"The beam's section must be a Section, not {self.section!r}.")
        require_material(self.material, "The beam's material")
        ends = (self.supports,) * 2 if isinstance(self.supports, Condition) else self.supports
        if not isinstance(ends, Sequence) or len(ends) != 2:
            raise InputError('A beam needs two supports, left and right: ["clamped", "free"].')
        pins = frozen(self.intermediate_supports, "The intermediate supports").ravel()
        settle(
            self,
            length=positive(self.length, "The beam's length"),
            supports=tuple(require_condition(end) for end in ends),
            segments=tuple_of(Segment, self.segments, "segments"),
            joints=tuple_of(Joint, self.joints, "joints"),
            intermediate_supports=tuple(np.unique(pins).tolist()),
            masses=tuple_of(PointMass, self.masses, "masses"),
            springs=tuple_of(PointSpring, self.springs, "springs"),
        )
        if self.elements is not None:
            settle(self, elements=whole_number(self.elements, "The number of elements"))
        if (self.elements or 0) > MAX_ELEMENTS:
            raise InputError(
                f"Round-off would spoil a beam of {self.elements} elements. Give at most "
                f"{MAX_ELEMENTS}, or leave their number out."
            )
        gaps = np.diff([0, *self.intermediate_supports, self.length])
        if gaps.min() < SHORTEST_SPAN * self.length:
            raise InputError(
                f"Intermediate supports must lie apart, between 0 and {self.length:g} m, but they "
                f"are at {list(self.intermediate_supports)}."
            )
        self._settle_attachments()
        if self.dof_count == 0:
            raise InputError(f"The supports hold every node of the beam. {self.refinement_advice}")

    @cached_property
    def coordinates(self) -> Array:  # type: ignore[override]
        """The x of the nodes, (nodes, 1)."""
        return frozen(self._spans.nodes(self.elements or DEFAULT_ELEMENTS)[:, None], "The nodes")

    @cached_property
    def mesh(self) -> Mesh:  # type: ignore[override]
        """The elements as lines."""
        return Mesh(self.coordinates, {"line": self._dofs[:, ::2] // 2})

    @property
    def element_sections(self) -> tuple[Section, ...]:
        """The section of each element."""
        return tuple(self._spans.sections[span] for span in self._span)

    @property
    def refinable(self) -> bool:
        """Whether the number of elements was left open."""
        return self.elements is None

    def refined_for(self, frequency: float) -> Self:
        """The beam with elements that put every mode up to ``frequency`` within 0.05 %."""
        if self._phase(frequency) <= MAX_PHASE:
            return self
        phases = self._spans.phases * math.sqrt(frequency)
        elements = min(self._spans.elements_for(frequency, AIMED_PHASE), MAX_ELEMENTS)
        refined = replace(self, elements=elements)
        if refined._phase(frequency) > MAX_PHASE:
            raise InputError(
                f"The beam has about {phases.sum() / math.pi:.0f} modes up to {frequency:.4g} Hz, "
                "too many to compute accurately. Keep fewer modes, or check its units."
            )
        return refined

    def rough_frequency(self, mode: int) -> float:
        """Each mode adds half a wave."""
        return (
            float((mode + 1 + len(self.intermediate_supports)) * np.pi / self._spans.phases.sum())
            ** 2
        )

    def mesh_error(self, frequency: float) -> float:
        """``(k h)^4 / 1440``, for the wavenumber ``k`` and the element length ``h``."""
        return self._phase(frequency) ** 4 / 1440

    def theory_error(self, frequency: float) -> float:
        """``2 (k r)^2``, for the radius of gyration ``r``: Timoshenko's first-order term."""
        squares = np.array([s.second_moment / s.area for s in self._spans.sections])
        errors = 2 * frequency * self._spans.wavenumbers**2 * squares
        return float(np.average(errors, weights=self._spans.phases))

    def nearest(self, points: Array) -> Array:
        """The nearest points on the beam."""
        return np.clip(points, 0, self.length)

    @cached_property
    def _spans(self) -> Spans:
        attachments: list[PointMass | PointSpring] = [*self.masses, *self.springs]
        points = [x for item in attachments if isinstance(item.at, tuple) for x in item.at]
        whole = Segment(0.0, self.length, section=self.section, material=self.material)
        return Spans.of(whole, self.segments, self.joints, self.intermediate_supports, points)

    @cached_property
    def _lengths(self) -> Array:
        return np.diff(self.coordinates[:, 0])

    @cached_property
    def _span(self) -> IndexArray:
        return np.searchsorted(self._spans.ends, self.coordinates[:-1, 0] + self._lengths / 2) - 1

    @cached_property
    def _dofs(self) -> IndexArray:
        return 2 * np.arange(len(self._lengths))[:, None] + np.arange(4)

    def _phase(self, frequency: float) -> float:
        return math.sqrt(frequency) * (self._spans.wavenumbers[self._span] * self._lengths).max()

    @cached_property
    def _freedom(self) -> csr_array:
        held = np.zeros((len(self.coordinates), 2), dtype=bool)
        held[[0, -1]] = [holds(end) for end in self.supports]
        held[np.searchsorted(self.coordinates[:, 0], self.intermediate_supports), 0] = True
        return eye_array(held.size, format="csr")[:, np.flatnonzero(~held)]

    @cached_property
    def _stiffness_root(self) -> csr_array:
        G = hermite.stiffness_root(self._lengths, self._spans.rigidities[self._span])
        n = 2 * len(G)
        return scatter(G, self._dofs[:, :2, None], self._dofs[:, None], (n, n + 2))

    @cached_property
    def _bare_matrices(self) -> tuple[csr_array, csr_array]:
        G = self._stiffness_root
        M = hermite.mass(self._lengths, self._spans.line_densities[self._span])
        return csr_array(G.T @ G), assemble(M, self._dofs, G.shape[1])

    @property
    def _support_root(self) -> csr_array:
        size = 2 * len(self.coordinates)
        k = np.ravel([spring_stiffnesses(end) for end in self.supports])
        dofs = np.array([0, 1, size - 2, size - 1])[k > 0]
        return scatter(np.sqrt(k[k > 0]), np.arange(len(dofs)), dofs, (len(dofs), size))

    def _release(self) -> tuple[Self, list[Restraint]]:
        body = replace(
            self,
            supports=[hinged(end) for end in self.supports],
            joints=[Joint(joint.start, joint.end, 1.0) for joint in self.joints],
            elements=self.elements or DEFAULT_ELEMENTS,
        )
        restraints = []
        for side, end, span, dof in zip(
            ("left", "right"), self.supports, (0, -1), (1, -1), strict=True
        ):
            if bears(end):
                unit = float(self._spans.solid_rigidities[span]) / self.length
                slope = body._freedom[[dof]]
                K, drawn = csr_array(unit * slope.T @ slope), rotational_stiffness(end) / unit
                stated = isinstance(end, ElasticSupport)
                restraints.append(Restraint(f"the {side} end", "support", K, drawn, unit, stated))
        for joint in self.joints:
            middle = self._spans.between(*joint.divisions[1:3])
            outer = self._spans.between(joint.start, joint.end) & ~middle
            for part, spans, drawn, given in (
                ("ends", outer, joint.factor, joint.stiffness),
                ("middle", middle, joint.middle_factor, joint.middle_stiffness or joint.stiffness),
            ):
                G = body._stiffness_root[np.flatnonzero(spans[self._span].repeat(2))]
                name, stated = f"the {part} of {joint.title}", given is not None
                K = body._supported(G.T @ G)
                restraints.append(Restraint(name, "joint", K, drawn, 1.0, stated))
        return body, restraints

    def _restrained(self, values: Array) -> Self:
        body, restraints = self._release()
        k = iter([value * r.unit for value, r in zip(values, restraints, strict=True)])
        supports = [
            elastic(next(k), bearing_stiffness(end)) if bears(end) else end for end in self.supports
        ]
        joints = [Joint(j.start, j.end, next(k), middle_stiffness=next(k)) for j in self.joints]
        return replace(body, supports=supports, joints=joints)

    def _strains(self, X: Array) -> Iterable[Array]:
        return [self._stiffness_root @ X]

    @property
    def _unsupported_motions(self) -> Array:
        R = np.zeros((2 * len(self.coordinates), 2))
        R[::2, 0], R[::2, 1], R[1::2, 1] = 1, self.coordinates[:, 0] / self.length, 1 / self.length
        return R

    def _rows(self, field: Field, points: Array, direction: Array | None) -> csr_array:
        self._require_near(points, self.nearest(points))
        x, nodes = self.nearest(points)[:, 0], self.coordinates[:, 0]
        # Curvature jumps at a node, so a point on one reads the mean of its two elements.
        either_side = x + np.array([[-1e-12], [1e-12]]) * self.length
        element = np.searchsorted(nodes[1:-1], either_side).ravel()
        h = self._lengths[element]
        N = hermite.shape_functions((np.tile(x, 2) - nodes[element]) / h, h, FIELD_ORDERS[field])
        N *= self._factors(field, direction, self._span[element]) / 2
        row = np.tile(np.arange(len(x)), 2)[:, None]
        return scatter(N, row, self._dofs[element], (len(x), 2 * len(nodes)))

    def _factors(self, field: Field, direction: Array | None, span: IndexArray) -> Array | float:
        """What turns the field's derivative of the deflection into its value."""
        if field == "displacement":
            return self._share_of_bending(direction)
        x, y, z = (1.0, -1.0, 0.0) if direction is None else direction
        if field == "rotation":
            if abs(y) < 1e-4:
                raise InputError("A beam turns only about the y axis. Leave the direction out.")
            return -y
        if abs(z) > 0.1:
            raise InputError(f"The direction of {field} must lie in the surface, as x does.")
        x, y = (1.0, 0.0) if direction is None else np.array([x, y]) / math.hypot(x, y)
        self._warn_if_assumed("fibre_distance", span)
        S = np.array([material.compliance[:, 0] for material in self._spans.materials])
        fibre = np.array([section.outline[1] / 2 for section in self._spans.sections])
        response = S @ [x * x, y * y, x * y] if field == "strain" else x * x
        return (-fibre * response / S[:, 0])[span, None]

    def _pressure_vector(self, load: Pressure) -> Array:
        region = (0.0, self.length) if load.region is None else load.region
        slack = 1e-6 * self.length
        if (
            isinstance(region, str)
            or len(region) != 2
            or not (-slack <= region[0] < region[1] <= self.length + slack)
        ):
            raise InputError(
                f"{load.title} needs region = [x0, x1] with 0 <= x0 < x1 <= {self.length:g} m."
            )
        h = self._lengths
        start, end = (np.clip((x - self.coordinates[:-1, 0]) / h, 0, 1) for x in region)
        self._warn_if_assumed("width", self._span[end > start])
        width = np.array([section.outline[0] for section in self.element_sections])[:, None]
        f = width * (hermite.shape_functions(end, h, -1) - hermite.shape_functions(start, h, -1))
        return np.bincount(self._dofs.ravel(), f.ravel()).astype(float)

    def _warn_if_assumed(self, dimension: str, spans: IndexArray) -> None:
        for section in {self._spans.sections[span] for span in np.unique(spans)}:
            if getattr(section, dimension) is None:
                width, height = section.outline
                warn(
                    "section-assumed",
                    f"The beam's section has no {dimension}, so it is taken for a solid rectangle, "
                    f"{width * 1e3:.4g} mm wide and {height * 1e3:.4g} mm high. Give its "
                    f"{dimension} if it has another shape.",
                )
