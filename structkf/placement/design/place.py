"""Where should the sensors go?"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from structkf._values import positive, whole_number
from structkf.channels import Force, Load, Sensor, require_distinct_names
from structkf.errors import InputError, suggest
from structkf.fem.structure import Structure
from structkf.modal.model import ModalModel
from structkf.placement.checks.check import as_modal, check_modal
from structkf.placement.checks.prediction import Scenario
from structkf.placement.checks.unknown_place import trial_force
from structkf.placement.design.candidates import SensorType, gather
from structkf.placement.design.layout import Layout
from structkf.placement.design.named_objectives import NamedObjectives
from structkf.placement.design.objectives import WorstLoss
from structkf.placement.design.optimisation import LayoutOptimiser
from structkf.placement.design.regions import Region, allowed_points
from structkf.placement.location_error import trial_hits
from structkf.placement.node_sample import NodeSample, definite_direction, length_unit
from structkf.placement.spectra import Levels, settle_band
from structkf.statespace.signals import seeded

_LABELS = {
    "force": "error / force of a hit",
    "lasting-force": "error / lasting force",
    "location": "mean location error, {unit}",
    "virtual": "virtual sensor error / reading",
    "independence": "modal amplitude error / noise",
}


def place_sensors(
    model: ModalModel | Structure,
    count: int,
    *,
    objective: str | None = None,
    loads: Sequence[Load] = (),
    virtual: Sequence[Sensor] = (),
    types: Sequence[SensorType] | SensorType = ("acceleration",),
    candidates: ArrayLike | str | None = None,
    keep_out: Sequence[Region] | Region = (),
    spacing: float = 0.0,
    fixed: Sequence[Sensor] = (),
    robust: bool = False,
    noise: Mapping[str, float] | None = None,
    sample_rate: float | None = None,
    force_rms: Levels = None,
    bandwidth: float | None = None,
    snr: float = 25.0,
    seed: int = 0,
) -> Layout:
    """Choose a layout of ``count`` sensors, the ``fixed`` ones included.

    ``objective`` is the error of the ``"force"`` of hits at the ``loads``, of a ``"lasting-force"``
    there, of the ``"location"`` of a hit anywhere, or of the ``"virtual"`` sensors, or the
    effective ``"independence"`` of the lowest modes. By default it is the virtual sensors if there
    are any, else the loads, else the location. A ``robust`` layout has the least error after its
    worst loss of one sensor.

    New sensors are of the given ``types``, at least ``spacing`` from all others, and at
    ``candidates`` outside the ``keep_out`` regions. ``noise`` gives standard deviations by
    quantity. The force and the noise are otherwise those that ``check_layout`` assumes.

    Args:
        model: A structure or its modes.
        count: How many sensors.
        objective: What to minimise.
        loads: The loads to recover.
        virtual: Sensors whose response is wanted.
        types: The kinds of sensor that may be chosen.
        candidates: The points allowed, (n, d) in m, or a mesh group.
        keep_out: Regions with no new sensor.
        spacing: The least distance between sensors, in m.
        fixed: Sensors that stay.
        robust: Plan for the loss of one sensor.
        noise: Standard deviations in SI, by quantity.
        sample_rate: In Hz.
        force_rms: The size of the loads, in SI.
        bandwidth: Their highest frequency, in Hz.
        snr: In dB, for quantities without a ``noise``.
        seed: Of the search's random numbers.

    Returns:
        The layout, with its check.

    Examples:
        >>> len(skf.place_sensors(model, 2, loads=[hammer], sample_rate=2000).sensors)
        2
    """
    if not isinstance(model, ModalModel | Structure):
        raise InputError(
            "Placing sensors needs a structure or its mode shapes, which a measured model or a "
            "state space lacks. The sensors that it has can still be checked."
        )
    require_distinct_names([*fixed, *loads])
    unknown = [load for load in loads if not load.known]
    name = objective or ("virtual" if virtual else "force" if unknown else "location")
    count = whole_number(count, "The count of sensors")
    least = _refuse_impossible(name, count, len(fixed), len(unknown), bool(virtual), bool(robust))
    random = seeded(seed)

    node_sample = NodeSample(as_modal(model))
    body = node_sample.model.body
    band = settle_band(node_sample.model.frequencies.max(), sample_rate, bandwidth)
    scenario = Scenario(*band, force_rms, snr)
    judged = [] if name == "location" else unknown
    acting = judged or _stand_ins(node_sample, name)
    points, excluded = allowed_points(body, candidates, keep_out)
    pool = gather(node_sample, points, types, noise, fixed, acting)
    objectives = NamedObjectives(node_sample, pool, acting, scenario)
    aim = objectives.objective(name, virtual, count - bool(robust))
    effort = (4e3 if name == "location" else 1e4 / len(acting)) / (count if robust else 1)
    gap = positive(spacing, "The spacing", or_zero=True)
    optimiser = LayoutOptimiser(pool, count, gap, effort, random)
    chosen, aim = optimiser.best(WorstLoss(aim) if robust else aim)
    chosen = optimiser.ranked(chosen, aim)

    if name == "independence":  # fewer sensors than modes cannot fit their amplitudes at all
        least = min(count, node_sample.model.mode_count + bool(robust))
    counts = np.arange(max(least, len(fixed)), count + 1)
    sensors = pool.sensors(body, chosen)
    label = _LABELS[name].format(unit=length_unit(body))
    checked = acting if name == "virtual" else judged
    return Layout(
        sensors=sensors,
        model=node_sample.model,
        loads=tuple(loads),
        virtual=tuple(virtual),
        check=check_modal(node_sample, sensors, checked, virtual, objectives.settled),
        objective=name,
        fixed_count=len(fixed),
        robust=bool(robust),
        counts=counts,
        errors=np.array([aim.revised(chosen[:n]).error(chosen[:n]) for n in counts]),
        error_label=label + ", one sensor lost" * bool(robust),
        candidates=points,
        excluded=excluded,
    )


def _refuse_impossible(
    name: str, count: int, fixed: int, loads: int, virtual: bool, robust: bool
) -> int:
    """Return the fewest sensors with which the objective has a meaning."""
    if not isinstance(name, str) or name not in _LABELS:
        raise InputError(f'There is no objective "{name}". {suggest(str(name), _LABELS)}')
    if name.endswith("force") and not loads:
        raise InputError(
            f'The objective "{name}" needs the loads. List them, or choose "location" for a hit '
            "anywhere."
        )
    if name == "virtual" and not virtual:
        raise InputError('The objective "virtual" needs virtual sensors. List at least one.')
    if count < fixed:
        raise InputError(
            f"The count of {count} includes the {fixed} fixed sensors. Ask for {fixed} or more."
        )
    least, task = {
        "force": (loads, f"Telling {loads} loads apart" if loads > 1 else "Finding a load"),
        "location": (2, "Telling a hit's place from its history"),
    }.get(name.removeprefix("lasting-"), (1, "That objective"))
    if count < least + robust:
        spare = " with one to spare" * robust
        fewer = ", or list fewer loads" * (name.endswith("force") and loads > 1)
        raise InputError(
            f"{task}{spare} takes at least {least + robust} sensors, not {count}. Ask for "
            f"{least + robust} or more{fewer}."
        )
    return least + robust


def _stand_ins(node_sample: NodeSample, name: str) -> list[Load]:
    """Loads for an objective that has none: one for the noise level, or several all over."""
    trial = trial_force(node_sample, ())
    if name != "virtual":
        return [trial]
    points = node_sample.points[trial_hits(node_sample, 8)]
    along = [definite_direction(node_sample.model.body, point, None) for point in points]
    return [
        Force(f"trial load {k + 1}", point.tolist(), direction=along[k])
        for k, point in enumerate(points)
    ]
