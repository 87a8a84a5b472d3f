"""The tables of the case file."""

from dataclasses import fields
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import Field, create_model

from structkf.channels import BaseAcceleration, Force, Load, Moment, Pressure, Quantity, Sensor
from structkf.errors import InputError
from structkf.estimation.priors.tolerances import NOT_SHARES, Tolerances
from structkf.io.records.options import ReadOptions
from structkf.workflow.structures import (
    BeamTable,
    ChainTable,
    MatricesTable,
    ModesFileTable,
    PlateTable,
    SavedTable,
)
from structkf.workflow.table import (
    LATER,
    Count,
    File,
    NonNegative,
    Point,
    Positive,
    Seed,
    Share,
    Table,
)

VERSION = 1

# ReadOptions checks its own values, so that the case file and Python say the same.
_read_options: dict[str, Any] = {field.name: (Any, None) for field in fields(ReadOptions)}
_ReadKeys: Any = create_model("_ReadKeys", __base__=Table, **_read_options)


class DataTable(_ReadKeys):
    file: File | None = None


class CalibrationTable(_ReadKeys):
    file: File
    force: str


class MeasuredTable(Table):
    kind: Literal["measured"]
    calibration: list[CalibrationTable] = Field(min_length=1)
    mesh: Annotated[File | None, LATER] = None
    mesh_unit: Annotated[str | None, LATER] = None


class RayleighTable(Table):
    mass_coefficient: NonNegative = 0.0
    stiffness_coefficient: NonNegative = 0.0


class ModesTable(Table):
    count: Count | None = None
    max_frequency: Positive | None = None
    min_frequency: NonNegative | None = None
    damping: NonNegative | list[NonNegative] | RayleighTable | None = None
    static_correction: bool = False


class _Placed(Table):
    name: str
    at: Point | str | None = None
    direction: list[float] | str | None = None


class _Recorded(_Placed):
    channel: str | int | None = None
    unit: str | None = None
    sensitivity: float | None = None


class VirtualTable(_Placed):
    quantity: Quantity

    def build(self) -> Sensor:
        return Sensor(**self.given())


_Fact: TypeAlias = Annotated[NonNegative | None, LATER]


class _SensorFacts(Table):
    noise: Positive | None = None
    mass: _Fact = None
    delay: _Fact = None
    high_pass: _Fact = None


class SensorTable(VirtualTable, _Recorded, _SensorFacts):
    position_tolerance: _Fact = None
    gain_tolerance: _Fact = None


class ForceTable(_Recorded):
    kind: Literal["force", "moment", "pressure", "base-acceleration"] = "force"
    region: list[float] | str | None = None
    known: bool = False
    position_tolerance: _Fact = None

    def build(self) -> Load:
        if self.region is not None and self.kind != "pressure":
            raise InputError(f'[[forces]] "{self.name}" has a region, so needs kind = "pressure".')
        if self.position_tolerance is not None and self.kind != "force":
            raise InputError(
                f'[[forces]] "{self.name}" has a position_tolerance, so needs kind = "force".'
            )
        kinds = {"force": Force, "moment": Moment, "pressure": Pressure}
        return kinds.get(self.kind, BaseAcceleration)(**self.given(but=("kind",)))


_tolerances: dict[str, Any] = {
    field.name: ((NonNegative if field.name in NOT_SHARES else Share) | None, None)
    for field in fields(Tolerances)
}
_ToleranceKeys: Any = create_model("_ToleranceKeys", __base__=Table, **_tolerances)


class TolerancesTable(_ToleranceKeys):
    def build(self) -> Tolerances:
        return Tolerances(**self.given())


class EstimatorTable(Table):
    method: str = "auto"
    discretization: str | None = None
    spectral_radius: float | None = None
    bandwidth: Positive | None = None
    correct_model: bool = True
    smooth: bool = False
    tuning: Literal["minor", "l-curve", "likelihood"] | None = None
    prior: Literal["matern", "random-walk", "harmonic"] | None = None
    tolerances: Annotated[TolerancesTable | None, LATER] = None
    options: dict[str, Any] = Field(default={})

    @property
    def all_options(self) -> dict[str, Any]:
        """The ``options`` of ``estimate`` and ``compare``, with the tolerances."""
        return self.options | ({"tolerances": self.tolerances.build()} if self.tolerances else {})

    @classmethod
    def _arranged(cls, data: dict[str, Any]) -> dict[str, Any]:
        """Any filter's keyword arguments are keys too, and are gathered in ``options``."""
        if data.get("tolerances") and data.get("correct_model") is False:
            raise ValueError(
                "has tolerances, but correct_model = false takes the structure and its sensors as "
                "exact. Leave one of them out."
            )
        own = {key: data[key] for key in data if key in cls.model_fields and key != "options"}
        options = {key: data[key] for key in data if key not in own}
        if options:
            from structkf.estimation.methods import every_option

            cls._require_known(options, {*every_option(), *cls.model_fields} - {"options"})
        return own | {"options": options}


class _Signal(Table):
    force: str | None = None
    at: Point | str | None = None


class HammerTable(_Signal):
    kind: Literal["hammer"]
    peak: float | None = None
    time: float | None = None
    width: Positive | None = None


class SineTable(_Signal):
    kind: Literal["sine"]
    amplitude: float | None = None
    frequency: NonNegative | None = None
    phase: float | None = None
    start: float | None = None
    stop: float | None = None


class SweepTable(_Signal):
    kind: Literal["sweep"]
    amplitude: float | None = None
    low: NonNegative | None = None
    high: NonNegative | None = None
    start: float | None = None
    stop: float | None = None


class NoiseTable(_Signal):
    kind: Literal["noise"]
    rms: Positive | None = None
    bandwidth: Positive | None = None
    seed: Seed | None = None


class RecordedTable(_Signal):
    kind: Literal["recorded"]
    file: File
    channel: str | int | None = None


class VehicleTable(Table):
    kind: Literal["vehicle"]
    speed: Positive
    weights: list[float] = Field(min_length=1)
    spacings: list[Positive] = Field(default=[])
    enters: float = 0.0
    reverse: bool = False


SignalTable: TypeAlias = HammerTable | SineTable | SweepTable | NoiseTable | RecordedTable


StructureTable: TypeAlias = Annotated[
    BeamTable
    | PlateTable
    | ChainTable
    | MatricesTable
    | ModesFileTable
    | MeasuredTable
    | SavedTable,
    Field(discriminator="kind"),
]


class TrueSensorTable(_Placed, _SensorFacts):
    gain: float = 1.0


class SimulationTable(Table):
    duration: Positive | None = None
    snr: float | None = None
    seed: Seed = 0
    signals: list[Annotated[SignalTable | VehicleTable, Field(discriminator="kind")]] = Field(
        default=[]
    )
    structure: StructureTable | None = None
    modes: ModesTable | None = None
    sensors: list[TrueSensorTable] = Field(default=[])


class PlacementTable(Table):
    count: Count | None = None
    accuracy: Positive | str | None = None
    objective: str | None = None
    types: list[str | dict[str, Any]] | None = None
    candidates: list[Point | str] | str | None = None
    keep_out: list[dict[str, Any]] | None = None
    hit_area: list[dict[str, Any]] | None = None
    size: NonNegative | None = None
    margin: NonNegative | None = None
    spacing: NonNegative | None = None
    fixed: list[str] = Field(default=[])
    robust: bool | None = None
    noise: dict[str, Positive] | None = None
    force_rms: Positive | None = None
    bandwidth: Positive | None = None
    snr: float | None = None
    seed: Seed | None = None


class CaseTable(Table):
    version: Count = VERSION
    structure: StructureTable
    modes: ModesTable = Field(default_factory=ModesTable)
    sensors: list[SensorTable] = Field(default=[])
    forces: list[ForceTable] = Field(default=[])
    virtual: list[VirtualTable] = Field(default=[])
    data: DataTable = Field(default_factory=DataTable)
    estimator: EstimatorTable = Field(default_factory=EstimatorTable)
    simulation: SimulationTable = Field(default_factory=SimulationTable)
    placement: PlacementTable = Field(default_factory=PlacementTable)

    @classmethod
    def _arranged(cls, data: dict[str, Any]) -> dict[str, Any]:
        """The true structure and modes of ``[simulation]`` start from the drawn ones."""
        data = super()._arranged(data)
        if not isinstance(simulation := data.get("simulation"), dict):
            return data
        for name in ("structure", "modes"):
            drawn, true = data.get(name), simulation.get(name)
            if isinstance(drawn, dict) and isinstance(true, dict) and "kind" not in true:
                if drawn.get("kind") == "saved" and "file" not in true:
                    simulation = simulation | {name: None}  # it has no keys to change
                    continue
                # Of two limits on the modes the tighter counts, so a new one displaces both.
                limits = {"count", "max_frequency"}
                kept = drawn.keys() - limits if limits & true.keys() else drawn
                simulation = simulation | {name: {key: drawn[key] for key in kept} | true}
        return data | {"simulation": simulation}
