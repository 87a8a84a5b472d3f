"""The other things to do with a case: check its layout, place sensors, compare methods."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from structkf._values import Array
from structkf.channels import UNKNOWN, Force, Load, along_normal, is_unknown
from structkf.diagnostics import warn
from structkf.errors import InputError, suggest
from structkf.io.records.read import read_record
from structkf.record import Record
from structkf.statespace.build import Model
from structkf.workflow.case import Case
from structkf.workflow.schema import MeasuredTable
from structkf.workflow.structures import ModesFileTable

if TYPE_CHECKING:
    from structkf.estimation.comparison import Comparison
    from structkf.placement.checks.feasibility import Feasibility
    from structkf.placement.design.layout import Layout


def check_case(case: Case) -> "Feasibility":
    """The verdict on the case's sensors."""
    from structkf.placement.checks.check import check_layout

    case.require_sensors()
    aims = case.tables.placement.given()
    return check_layout(
        case.model,
        case.sensors,
        _judged_loads(case),
        case.sample_rate,
        discretization=case.discretization,
        virtual=case.virtual,
        tolerances=case.tables.estimator.all_options.get("tolerances"),
        **{key: aims[key] for key in ("force_rms", "bandwidth", "snr", "hit_area") if key in aims},
    )


def drawn_model(case: Case) -> Model:
    """What a picture of the set-up needs: the bare structure, where the case describes one."""
    table = case.tables.structure
    if not isinstance(table, MeasuredTable | ModesFileTable):
        return table.build()
    model, diagnostics = case.built
    for found in diagnostics:
        warn(found.code, found.message)
    return model


def place_case(
    case: Case, count: int | None = None, objective: str | None = None, accuracy: str | None = None
) -> "Layout":
    """A layout by ``[placement]``. With no count or accuracy, of as many sensors as the case."""
    from structkf.placement.design.place import place_sensors

    table, named = case.tables.placement, {sensor.name: sensor for sensor in case.sensors}
    for name in table.fixed:
        if name not in named:
            raise InputError(f'[placement] fixed names no sensor "{name}". {suggest(name, named)}')
    wanted, count = accuracy or table.accuracy, table.count if count is None else count
    if count is None and wanted is None and not (count := len(named)):
        raise InputError(
            "Say how many sensors to place, or for what accuracy: give --count or --accuracy, "
            "or the same under [placement]."
        )
    return place_sensors(
        case.model,  # type: ignore[arg-type]
        count,
        accuracy=wanted,
        objective=objective or table.objective,
        loads=_judged_loads(case),
        virtual=case.virtual,
        tolerances=case.tables.estimator.all_options.get("tolerances"),
        fixed=[named[name] for name in table.fixed],
        sample_rate=case.sample_rate,
        **table.given(but=("count", "accuracy", "objective", "fixed")),
    )


def compare_case(case: Case, methods: Sequence[str], reference: Path | None) -> "Comparison":
    """The true forces come from ``reference``, or from the record's channels of their names."""
    from structkf.estimation.comparison import compare

    case.require_sensors()
    record, settings = case.record, case.tables.estimator
    loads = [load for load in case.forces if not load.known] or [Force("force")]
    if reference is None:
        truth = _true_forces(record, loads)
    else:
        source = read_record(reference)
        columns = (
            [Force(loads[0].name, channel=0)] if len(source.names) == len(loads) == 1 else None
        )
        truth = _true_forces(source, columns or [replace(load, channel=None) for load in loads])
        if not truth:
            raise InputError(
                f'"{reference}" has no channel named as a force, such as "{loads[0].name}".'
            )
    return compare(
        case.model,
        case.sensors,
        record,
        case.forces,
        methods=methods,
        reference=truth,
        discretization=case.discretization,
        bandwidth=settings.bandwidth,
        options=settings.all_options,
    )


def _judged_loads(case: Case) -> list[Load]:
    """A layout is judged for forces of known direction, and says so where the case's is not."""
    unknown = [load.title for load in case.forces if load.direction == UNKNOWN]
    if is_unknown(case.tables.estimator.options.get("direction")):
        unknown.append("The force to locate")
    for title in unknown:
        warn(
            "direction-assumed",
            f"{title} has an unknown direction, and the layout is judged for its part along the "
            "normal. To judge the other parts, list a force along each axis at that place.",
        )
    return [along_normal(load) for load in case.forces]


def _true_forces(record: Record, loads: Sequence[Load]) -> dict[str, Array]:
    truth = {}
    for load in loads:
        with suppress(InputError):
            values = record.readings([load])[:, 0]
            if np.isfinite(values).all() and values.any():
                truth[load.name] = values
    return truth
