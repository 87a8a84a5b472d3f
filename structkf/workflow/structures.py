"""The ``[structure]`` table, for each kind of structure."""

from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BeforeValidator, Discriminator, Field, Tag

from structkf.diagnostics import warn
from structkf.errors import InputError
from structkf.fem.attachments import PointMass, PointSpring
from structkf.fem.beam.beam import Beam
from structkf.fem.beam.joint import Joint
from structkf.fem.beam.section import Section
from structkf.fem.beam.spans import Segment
from structkf.fem.damping import Dashpot
from structkf.fem.material import ALUMINIUM, STEEL, Material, OrthotropicMaterial
from structkf.fem.structure import Structure
from structkf.fem.supports import Condition, ElasticSupport
from structkf.modal.measured import MeasuredModel
from structkf.modal.model import ModalModel
from structkf.statespace.build import Model
from structkf.workflow.table import LATER, Count, File, NonNegative, Point, Positive, Table


class _Elastic(Table):
    rotational_stiffness: NonNegative
    stiffness: NonNegative | None = None


def _no_bare_number(value: Any) -> Any:
    if isinstance(value, int | float) and not isinstance(value, bool):
        raise ValueError(
            f'must be a name such as "clamped", or a table: {{ rotational_stiffness = {value} }}.'
        )
    return value


def _form_of_support(value: Any) -> str:
    return "<springs>" if isinstance(value, dict | _Elastic) else "<name>"


def _form_of_edges(value: Any) -> str:
    """A table of edges holds supports, and the table of one elastic support holds stiffnesses."""
    if not isinstance(value, dict):
        return "<one>"
    numbers = (key for key in value if not isinstance(value[key], str | dict | _Elastic))
    return "<one>" if any("stif" in key or "rot" in key for key in numbers) else "<each>"


Support: TypeAlias = Annotated[
    Annotated[Literal["pinned", "clamped", "free", "sliding"], Tag("<name>")]
    | Annotated[_Elastic, Tag("<springs>")],
    Discriminator(_form_of_support),
    BeforeValidator(_no_bare_number),
]
Edges: TypeAlias = Annotated[
    Annotated[Support, Tag("<one>")] | Annotated[dict[str, Support], Tag("<each>")],
    Discriminator(_form_of_edges),
]


def _condition(support: str | _Elastic) -> Condition:
    return ElasticSupport(**support.given()) if isinstance(support, _Elastic) else support


class _Mass(Table):
    at: Point
    mass: NonNegative
    rotary_inertia: NonNegative | None = None


class _Spring(Table):
    at: Point
    stiffness: NonNegative = 0.0
    rotational_stiffness: NonNegative | None = None


class _Dashpot(Table):
    at: Point
    coefficient: NonNegative
    to: Point | None = None


class _Attachments(Table):
    masses: list[_Mass] = Field(default=[])
    springs: list[_Spring] = Field(default=[])
    dashpots: list[_Dashpot] = Field(default=[])

    def attachments(self) -> dict[str, Any]:
        return {
            "masses": [PointMass(**entry.given()) for entry in self.masses],
            "springs": [PointSpring(**entry.given()) for entry in self.springs],
            "dashpots": [Dashpot(**entry.given()) for entry in self.dashpots],
        }


class _MaterialKeys(Table):
    material: Literal["steel", "aluminium"] | None = None
    youngs_modulus: Positive | None = None
    poisson_ratio: float | None = None
    density: Positive | None = None

    def isotropic(self, base: Material | None = None) -> Material:
        """The named material or ``base``, with the constants that are given in their place."""
        base = {"steel": STEEL, "aluminium": ALUMINIUM, None: base}[self.material]
        constants = {"poisson_ratio": 0.3} | (vars(base) if base else {})
        for key in ("youngs_modulus", "poisson_ratio", "density"):
            if getattr(self, key) is not None:
                constants[key] = getattr(self, key)
            elif key not in constants:
                raise InputError(f'[structure] needs the key "{key}", or a material by name.')
        return Material(**constants)


class _SectionKeys(_MaterialKeys):
    area: Positive | None = None
    second_moment: Positive | None = None
    fibre_distance: Positive | None = None
    width: Positive | None = None
    height: Positive | None = None
    diameter: Positive | None = None
    inner_diameter: NonNegative | None = None

    def section(self, base: Section | None = None) -> Section:
        own = _SectionKeys.model_fields.keys() - _MaterialKeys.model_fields.keys()
        keys = {key: value for key, value in self.given().items() if key in own}
        if not keys and base:
            return base
        if keys.keys() - {"fibre_distance", "width"} == {"area", "second_moment"}:
            return Section(**keys)
        if keys.keys() == {"width", "height"}:
            return Section.rectangle(**keys)
        if keys.keys() - {"inner_diameter"} == {"diameter"}:
            return Section.circle(**keys)
        raise InputError(
            "[structure] needs a section, given by area and second_moment, by width and height, "
            f"or by diameter. It has {' and '.join(keys) or 'none of them'}."
        )


class _Segment(_SectionKeys):
    start: float
    end: float


class _Joint(Table):
    start: float
    end: float
    stiffness: Positive | None = None
    middle_stiffness: Annotated[Positive | None, LATER] = None


class BeamTable(_SectionKeys, _Attachments):
    kind: Literal["beam"]
    length: Positive
    supports: list[Support] = Field(default=["pinned", "pinned"], min_length=2, max_length=2)
    intermediate_supports: list[float] = Field(default=[])
    segments: list[_Segment] = Field(default=[])
    joints: Annotated[list[_Joint], LATER] = Field(default=[])
    elements: Count | None = None

    def build(self) -> Structure:
        section, material = self.section(), self.isotropic()
        segments = [
            Segment(s.start, s.end, section=s.section(section), material=s.isotropic(material))
            for s in self.segments
        ]
        return Beam(
            self.length,
            section,
            material,
            supports=[_condition(end) for end in self.supports],
            elements=self.elements,
            segments=segments,
            joints=[Joint(**joint.given()) for joint in self.joints],
            intermediate_supports=self.intermediate_supports,
            **self.attachments(),
        )


class _Orthotropic(Table):
    modulus_along: Positive
    modulus_across: Positive
    shear_modulus: Positive
    poisson_ratio: float
    density: Positive
    angle_degrees: float = 0.0


class _Region(_MaterialKeys):
    thickness: Positive | None = None
    orthotropic: _Orthotropic | None = None

    def sheet(self, base: Any = None) -> Material | OrthotropicMaterial:
        isotropic = self.given().keys() & _MaterialKeys.model_fields.keys()
        if self.orthotropic and isotropic:
            raise InputError(f"[structure] has both orthotropic and {min(isotropic)}. Keep one.")
        if self.orthotropic:
            return OrthotropicMaterial(**self.orthotropic.given())
        if base and not isotropic:
            return base
        return self.isotropic(base if isinstance(base, Material) else None)


class PlateTable(_Region, _Attachments):
    kind: Literal["plate"]
    thickness: Positive
    size: Annotated[list[Positive], Field(min_length=2, max_length=2)] | None = None
    elements: Count | Annotated[list[Count], Field(min_length=2, max_length=2)] | None = None
    mesh: File | None = None
    mesh_unit: str | None = None
    refine: bool = False
    edges: Edges = "pinned"
    regions: dict[str, _Region] = Field(default={})

    def build(self) -> Structure:
        from structkf.fem.plate.plate import Plate

        keys: dict[str, Any] = {"thickness": self.thickness, "material": self.sheet()}
        if self.regions:
            keys = {key: {"default": value} for key, value in keys.items()}
        for group, region in self.regions.items():
            keys["thickness"][group] = region.thickness or self.thickness
            keys["material"][group] = region.sheet(self.sheet())
        keys |= self.attachments()
        if isinstance(self.edges, dict):
            keys["edges"] = {group: _condition(edge) for group, edge in self.edges.items()}
        else:
            keys["edges"] = _condition(self.edges)
        if self.size and not (self.mesh or self.mesh_unit or self.regions):
            elements: Any = self.elements
            return Plate.rectangle(self.size[0], self.size[1], elements=elements, **keys)
        if self.mesh and not (self.size or self.elements):
            from structkf.io.meshes.read import read_mesh

            return Plate(read_mesh(self.mesh, unit=self.mesh_unit), refine=self.refine, **keys)
        raise InputError(
            '[structure] needs either size = [a, b] (and perhaps elements) or mesh = "file" (and '
            "perhaps mesh_unit, refine and regions)."
        )


class ChainTable(Table):
    kind: Literal["chain"]
    masses: list[Positive]
    stiffnesses: list[float] | float
    dampings: list[float] | float | None = None
    cubic_stiffnesses: list[float] | float | None = None
    cubic_dampings: list[float] | float | None = None
    grounded: Literal["first", "last", "both", "none"] | None = None
    lengths: list[float] | float | None = None

    def build(self) -> Structure:
        from structkf.fem.chain.chain import Chain

        return Chain(**self.given(but=("kind",)))


class _ImportedKeys(_MaterialKeys):
    mesh: File | None = None
    units: str | None = None
    thickness: Positive | None = None

    def keywords(self, *, but: tuple[str, ...]) -> dict[str, Any]:
        """The keys that are given, with those of the material as one value."""
        keys = self.given(but=(*but, *_MaterialKeys.model_fields))
        has_material = self.given().keys() & _MaterialKeys.model_fields.keys()
        return keys | {"material": self.isotropic() if has_material else None}


class MatricesTable(_ImportedKeys):
    kind: Literal["matrices"]
    mass: File
    stiffness: File
    damping: File | None = None
    dofs: list[str] | File | None = None
    fixed: list[str | int] | None = None

    def build(self) -> Structure:
        from structkf.io.matrices.read import read_matrices

        if self.units is None:
            warn(
                "unit-assumed",
                "The matrices are taken to be in kg, m and s. In other units the force would be "
                'wrong by a factor. Give units = "SI" to confirm, or such as "mm-tonne".',
            )
        return read_matrices(**self.keywords(but=("kind",)))


class SavedTable(Table):
    kind: Literal["saved"]
    file: File

    def build(self) -> Model:
        """The model in the file, which may hold other values beside it."""
        from structkf.io.store import load

        value = load(self.file)
        several = isinstance(value, dict | tuple | list)
        values = list(value.values() if isinstance(value, dict) else value) if several else [value]
        models = [x for x in values if isinstance(x, ModalModel | MeasuredModel | Structure)]
        if len(models) != 1:
            held = f" with {len(models)} models in it" * several
            raise InputError(
                f'"{self.file}" holds a {type(value).__name__}{held}, not a model. Name the file '
                'that "structkf calibrate" wrote, or save one model with skf.save.'
            )
        return models[0]


class ModesFileTable(_ImportedKeys):
    kind: Literal["modes"]
    file: File
    frequencies: list[NonNegative] | None = None
    modal_mass: list[Positive] | Positive | None = None
    fields: list[str] | None = None
    axes: str | None = None
