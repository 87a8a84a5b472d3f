"""A case: one structure with its sensors, forces, record and settings."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from structkf._atomic import FilePath
from structkf.channels import Force, Load, Sensor, require_distinct_names
from structkf.diagnostics import Diagnostic, collected_warnings, warn
from structkf.errors import InputError
from structkf.io._encoding import guess_encoding
from structkf.io._reading import FormatError, read_text, reading
from structkf.io.records.read import read_record
from structkf.modal.measured import MeasuredModel
from structkf.modal.model import ModalModel
from structkf.record import Record
from structkf.statespace.alpha import GeneralizedAlpha
from structkf.statespace.build import Discretization, Model
from structkf.workflow.models import build_model
from structkf.workflow.schema import VERSION, CaseTable
from structkf.workflow.table import validated

if TYPE_CHECKING:
    from structkf.estimation.result import Result
    from structkf.filters.base import Progress

_MOST_BYTES = 10**7


def read_case(path: FilePath, *, data: FilePath | None = None, method: str | None = None) -> "Case":
    """Read and check a case file.

    Args:
        path: The TOML file.
        data: A record's file, in place of the case's own.
        method: A method, in place of the case's own.

    Returns:
        The case, whose ``estimate()`` runs it.

    Raises:
        InputError: If a key is unknown or missing, or a value cannot be used.

    Examples:
        >>> from pathlib import Path
        >>> text = 'structure = { kind = "chain", masses = [2], stiffnesses = 9, dampings = 1 }'
        >>> _ = Path("case.toml").write_text(text)
        >>> skf.read_case("case.toml").model.mode_count
        1
    """
    with reading(path, "a case file") as file:
        if file.stat().st_size > _MOST_BYTES:
            raise FormatError("it is far too large. Is it the record?")
        try:
            content = tomllib.loads(read_text(file))
        except tomllib.TOMLDecodeError as error:
            hint = " Write a path with / or in 'single quotes'." * any(
                word in str(error) for word in ("hex value", "Unescaped")
            )
            raise FormatError(f"it is not valid TOML. {error}.{hint}") from None
        if guess_encoding(file.read_bytes()) == "cp1252" and not repr(content).isascii():
            warn(
                "encoding-guessed",
                f"{file.name} was read as cp1252. If names look wrong, save it as UTF-8.",
            )
    version = content.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{file.name} is of version {version}, and this structkf reads up to version "
            f"{VERSION}. Upgrade structkf."
        )
    case = Case(file, validated(CaseTable, content, file))
    require_distinct_names([*case.sensors, *case._loads])
    return case.using(data=data, method=method)


@dataclass(frozen=True, eq=False)
class Case:
    """What a case file describes. The record is read, and the model built, when first needed.

    Attributes:
        path: The case file, to which the paths in it are relative.
        tables: Its checked content.
    """

    path: Path
    tables: CaseTable

    def using(self, *, data: FilePath | None = None, method: str | None = None) -> "Case":
        """The same case with another record file or another method.

        Args:
            data: The record's file.
            method: A method of ``estimate``. The file's options that it lacks are dropped.

        Returns:
            A new case.
        """
        tables = self.tables
        if data is not None:
            changed = tables.data.model_copy(update={"file": Path(data)})
            tables = tables.model_copy(update={"data": changed})
        if method is not None:
            from structkf.estimation.frf.refusals import FRF_INVERSION
            from structkf.estimation.methods import method_name, method_options

            # The options that were written for the file's own method may not suit this one.
            estimator, update = tables.estimator, dict[str, Any](method=method_name(method))
            if update["method"] != method_name(estimator.method):
                known = method_options(method)
                known.append("moving")  # which says what the record is, and must not be lost
                update["options"] = {k: v for k, v in estimator.options.items() if k in known}
                update["tuning" if update["method"] == "auto" else "prior"] = None
                if update["method"] == FRF_INVERSION:
                    update.update(smooth=False, tuning=None, discretization=None)
                    update.update(spectral_radius=None)
            tables = tables.model_copy(update={"estimator": estimator.model_copy(update=update)})
        return Case(self.path, tables)

    @cached_property
    def sensors(self) -> tuple[Sensor, ...]:
        """The ``[[sensors]]``."""
        return tuple(entry.build() for entry in self.tables.sensors)

    @cached_property
    def forces(self) -> tuple[Load, ...]:
        """The ``[[forces]]``, less a calibration's hammer, which has a channel but no place."""
        return tuple(load for load in self._loads if load not in self.hammers)

    @cached_property
    def virtual(self) -> tuple[Sensor, ...]:
        """The ``[[virtual]]`` sensors."""
        return tuple(entry.build() for entry in self.tables.virtual)

    @cached_property
    def record(self) -> Record:
        """The record in ``[data]``."""
        record = read_record(self.record_file, **self.read_options)
        if record.sample_rate is None:
            raise InputError(
                f'"{self.record_file}" has no time base. Give sample_rate under [data].'
            )
        return record

    @cached_property
    def sample_rate(self) -> float | None:
        """The rate given in ``[data]``, or else the record's, where there is one."""
        data = self.tables.data
        if "record" in vars(self) or (
            data.sample_rate is None and data.file and data.file.exists()
        ):
            return self.record.sample_rate
        return self.read_options.get("sample_rate")

    @property
    def model(self) -> Model:
        """The structure's modes, the identified model, or the non-linear chain itself."""
        return self.built[0]

    def estimate(self, *, progress: "Progress | None" = None) -> "Result":
        """Run the case's method on its record.

        Args:
            progress: As for ``estimate``.

        Returns:
            The result, with what was assumed of the model among its diagnostics.
        """
        self.require_sensors()
        self.record.readings(self.sensors)  # before the model, which may take long to build
        return self.estimate_on(self.record, *self.built, progress)

    # The rest serves the commands, and is not part of the public interface.

    @cached_property
    def _loads(self) -> tuple[Load, ...]:
        return tuple(entry.build() for entry in self.tables.forces)

    @cached_property
    def hammers(self) -> tuple[Load, ...]:
        """The point forces with no place, on a model that would need one."""
        roving = tuple(load for load in self._loads if isinstance(load, Force) and load.at is None)
        return roving if roving and not self.is_measured else ()

    @cached_property
    def saved(self) -> Model | None:
        """What the file of ``kind = "saved"`` holds."""
        table = self.tables.structure
        return table.build() if table.kind == "saved" else None

    @property
    def is_measured(self) -> bool:
        """Whether the model is one with no drawing."""
        return self.tables.structure.kind == "measured" or isinstance(self.saved, MeasuredModel)

    @property
    def record_file(self) -> Path:
        """The file in ``[data]``."""
        if self.tables.data.file is None:
            raise InputError(
                f"{self.path.name} names no record. Give file under [data], or --data."
            )
        if not (file := self.tables.data.file).exists():
            raise InputError(
                f'The record "{file}" does not exist. Check file under [data], or give --data. '
                '"structkf simulate" makes a record to try things on.'
            )
        return file

    @cached_property
    def read_options(self) -> dict[str, Any]:
        """The other keys of ``[data]``, checked."""
        from structkf.io.records.options import ReadOptions

        return ReadOptions.of(self.tables.data.given(but=("file",))).given

    @cached_property
    def built(self) -> tuple[Model, Sequence[Diagnostic]]:
        """The model, and what was mended or assumed to build it."""
        modes = self.tables.modes
        sized = (modes.count or modes.max_frequency) and self.tables.structure.kind != "measured"
        sized = sized or isinstance(self.saved, ModalModel | MeasuredModel)
        return self.model_for(None if sized else self.sample_rate)

    def model_for(self, sample_rate: float | None) -> tuple[Model, Sequence[Diagnostic]]:
        """The same for records at this rate."""
        with collected_warnings() as raised:
            model = build_model(self.tables, self.sensors, self.forces, sample_rate, self.saved)
        return model, raised

    @property
    def discretization(self) -> Discretization | None:
        """The scheme that ``[estimator]`` names, if any."""
        estimator = self.tables.estimator
        if estimator.spectral_radius is None:
            return estimator.discretization
        if estimator.discretization != "generalized-alpha":
            raise InputError(
                '[estimator] spectral_radius needs discretization = "generalized-alpha".'
            )
        return GeneralizedAlpha.with_spectral_radius(estimator.spectral_radius)

    def require_sensors(self) -> None:
        """Refuse a case that has none."""
        if not self.sensors:
            raise InputError(f"{self.path.name} has no [[sensors]]. Add one for each channel.")

    def estimate_on(
        self,
        record: Record,
        model: Model,
        of_model: Sequence[Diagnostic],
        progress: "Progress | None" = None,
    ) -> "Result":
        """Run the case's method with a given record and model."""
        from structkf.estimation.priors.steady import Harmonic, Matern, RandomWalk
        from structkf.estimation.run import estimate

        settings = self.tables.estimator
        options = settings.all_options
        searched = all(load.known for load in self.forces)
        if searched and self.hammers and self.hammers[0].direction is not None:
            options.setdefault("direction", self.hammers[0].direction)
        if settings.prior:
            priors = {"matern": Matern, "random-walk": RandomWalk, "harmonic": Harmonic}
            options["prior"] = priors[settings.prior]()
        result = estimate(
            model,
            self.sensors,
            record,
            self.forces,
            method=settings.method,
            virtual=self.virtual,
            discretization=self.discretization,
            bandwidth=settings.bandwidth,
            correct_model=settings.correct_model,
            smooth=settings.smooth,
            tuning=settings.tuning,
            options=options,
            progress=progress,
        )
        unused = [
            Diagnostic.of(
                "option-unused", f"{hammer.title} has no place, and was not used. Give at."
            )
            for hammer in self.hammers
            if not searched
        ]
        sought = [
            f"{h.title} has no place, so it was searched for." for h in self.hammers
        ] * searched
        return replace(
            result,
            diagnostics=(*result.diagnostics, *of_model, *unused),
            choices=(*result.choices, *sought),
        )
