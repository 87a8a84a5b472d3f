"""Where should the sensors go?"""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from structkf._values import positive, whole_number
from structkf.channels import Force, Load, Sensor, require_distinct_names
from structkf.errors import InputError, suggest
from structkf.estimation.priors.tolerances import Tolerances
from structkf.fem.structure import Structure
from structkf.modal.model import ModalModel
from structkf.placement.checks.check import SNR, as_modal, check_modal, stated_tolerances
from structkf.placement.checks.expectation import with_expectation
from structkf.placement.checks.prediction import Scenario
from structkf.placement.checks.unknown_place import trial_force
from structkf.placement.design.accuracy import MOST_SENSORS, Accuracy, fewest, refusal
from structkf.placement.design.candidates import SensorType, gather
from structkf.placement.design.layout import Layout
from structkf.placement.design.named_objectives import SUBJECT_OF, NamedObjectives
from structkf.placement.design.objectives import WorstLoss, without_each
from structkf.placement.design.optimisation import WORK, LayoutOptimiser
from structkf.placement.errors import Spread
from structkf.placement.location_error import trial_hits
from structkf.placement.mounting import Mounting
from structkf.placement.node_sample import NodeSample, definite_direction, length_unit
from structkf.placement.regions import Region, allowed_points, sample_for
from structkf.placement.spectra import Levels, settle_band
from structkf.statespace.signals import seeded

_LABELS = {
    "force": "median error of a hit's force",
    "located-force": "median error of a located hit's force",
    "lasting-force": "error of a lasting force",
    "location": "median error of a hit's place, {unit}",
    "virtual": "median error of the virtual sensors in a hit",
    "lasting-virtual": "error of the virtual sensors under lasting loads",
    "independence": "modal amplitude error / noise",
}


def place_sensors(
    model: ModalModel | Structure,
    count: int | None = None,
    *,
    accuracy: float | str | None = None,
    objective: str | None = None,
    loads: Sequence[Load] = (),
    virtual: Sequence[Sensor] = (),
    types: Sequence[SensorType] | SensorType = ("acceleration",),
    candidates: ArrayLike | str | None = None,
    keep_out: Sequence[Region] | Region = (),
    size: float | None = None,
    margin: float | None = None,
    spacing: float = 0.0,
    fixed: Sequence[Sensor] = (),
    robust: bool = False,
    noise: Mapping[str, float] | None = None,
    sample_rate: float | None = None,
    force_rms: Levels = None,
    bandwidth: float | None = None,
    snr: float = SNR,
    tolerances: Tolerances | None = None,
    hit_area: Sequence[Region] | Region = (),
    seed: int = 0,
) -> Layout:
    """Choose the layout with the least expected error, or the fewest sensors for an accuracy.

    Args:
        model: A modal model, or a small structure.
        count: The number of sensors, the fixed ones included. With an accuracy, the most.
        accuracy: What 19 of 20 hits must stay within: ``"2 mm"``, ``"5 %"``, or a number in m or
            as a share.
        objective: The error of a hit's ``"location"``, of its ``"force"`` at the loads, of its
            ``"located-force"`` anywhere or of the ``"virtual"`` sensors; ``"lasting-force"`` or
            ``"lasting-virtual"`` for random loads; or effective ``"independence"``. By default the
            virtual sensors if there are any, else the loads, else the location.
        loads: Where the loads act. Without any, a hit may be anywhere.
        virtual: Sensors whose response is wanted.
        types: Quantities or ``"triaxial"``, or tables with ``quantity`` and any of ``direction``,
            ``noise``, ``mass`` and ``most``.
        candidates: (n, d) points, or a mesh group. By default all over the surface.
        keep_out: Regions that take no sensor.
        size: A sensor's diameter in m; 0.01 by default. Points given as ``candidates`` are taken
            as they are, unless this or the margin is given.
        margin: The m between a sensor and edges, holes, supports and other sensors. By default
            half the size.
        spacing: The least distance from a new sensor's centre to any other, in m.
        fixed: Sensors that are there already.
        robust: Judge a layout by its worst loss of one sensor.
        noise: Standard deviations by quantity, in SI.
        sample_rate: In Hz, as for ``check_layout``.
        force_rms: As for ``check_layout``.
        bandwidth: In Hz, as for ``check_layout``.
        snr: In dB, as for ``check_layout``.
        tolerances: As for ``check_layout``.
        hit_area: As for ``check_layout``.
        seed: Of the search's random draws.

    Returns:
        The sensors, their check, and the error against their number.

    Raises:
        InputError: The request cannot be met. It says what would do, and for an accuracy the best
            that can be had and what limits it.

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
    wanted = None if accuracy is None else Accuracy.of(accuracy)
    name = objective or _usual_objective(bool(unknown), bool(virtual), wanted)
    if count is None and wanted is None:
        raise InputError('Say how many sensors to place, or give an accuracy such as "2 mm".')
    if count is None:
        count = max(len(fixed) + MOST_SENSORS, len(unknown) + 1)
    count, robust = whole_number(count, "The count of sensors"), bool(robust)
    least = _refuse_impossible(name, count, len(fixed), len(unknown), bool(virtual), robust, types)
    if wanted:
        wanted.require_suits(name, SUBJECT_OF.get(name))
    gap, random = positive(spacing, "The spacing", or_zero=True), seeded(seed)

    node_sample = sample_for(modal := as_modal(model), hit_area)
    body = modal.body
    band = settle_band(modal.frequencies.max(), sample_rate, bandwidth)
    scenario = Scenario(*band, force_rms, snr, stated_tolerances(tolerances))
    points, excluded = allowed_points(body, candidates, keep_out)
    if not isinstance(candidates, str | None) and size is None and margin is None:
        size = 0.0
    mounting, fits = Mounting.on(modal, points, size, margin)
    judged = [] if name in ("location", "located-force") else unknown
    acting = judged or _stand_ins(node_sample, name)
    pool = gather(node_sample, points[fits], types, noise, fixed, acting)
    objectives = NamedObjectives(
        node_sample, pool, acting, virtual, scenario, not judged, count - robust
    )
    aim = WorstLoss(objectives.objective(name), count) if robust else objectives.objective(name)
    work = WORK / 3 if wanted else WORK  # for each of several counts
    optimiser = LayoutOptimiser(pool, max(gap, mounting.spacing), random, mounting.spacing, work)

    @cache
    def spreads(chosen: frozenset[int], calibrated: bool = False) -> list[Spread]:
        """As a check gives them; if robust, without the sensor that would be missed most."""
        kept = sorted(chosen)
        if isinstance(aim, WorstLoss):
            kept = max(without_each(kept), key=aim.inner.error)
        return objectives.spreads(SUBJECT_OF[name], kept, calibrated=calibrated)

    first = max(least, len(fixed))
    if wanted is None:
        chosen = optimiser.best(aim, count)
    else:

        def reaches(layout: list[int]) -> bool:
            return spreads(frozenset(layout))[0].margin <= wanted.value

        if not reaches(chosen := fewest(optimiser, aim, range(first, count + 1), reaches)):
            best = spreads(frozenset(chosen), True)
            asked = wanted.value, SUBJECT_OF[name], length_unit(body)
            raise refusal(*asked, len(chosen), best, anywhere=not judged)
    chosen = optimiser.ranked(chosen, aim)

    if name == "independence":  # fewer sensors than modes cannot fit their amplitudes at all
        first = max(min(count, modal.mode_count + robust), len(fixed))
    counts, margins = np.arange(first, len(chosen) + 1), None
    if name in SUBJECT_OF:
        found = [spreads(frozenset(chosen[:n]))[0] for n in counts]
        errors, margins = np.array([(spread.median, spread.margin) for spread in found]).T
    else:
        errors = np.array([aim.error(chosen[:n]) for n in counts])
    sensors = pool.sensors(chosen)
    checked = node_sample, sensors, acting if name == "lasting-virtual" else judged, virtual
    check = check_modal(*checked, objectives.settled)
    hits = objectives.pulse, objectives.hit_levels
    return Layout(
        sensors=sensors,
        model=modal,
        loads=tuple(loads),
        virtual=tuple(virtual),
        check=with_expectation(check, *checked, objectives.settled, hits),
        objective=name,
        fixed_count=len(fixed),
        robust=robust,
        counts=counts,
        errors=errors,
        error_label=_LABELS[name].format(unit=length_unit(body)) + ", one sensor lost" * robust,
        candidates=points[fits],
        excluded=np.vstack([excluded, points[~fits]]),
        margins=margins,
        accuracy=wanted.value if wanted else None,
        size=mounting.size,
        margin=mounting.margin,
    )


def _usual_objective(loads: bool, virtual: bool, wanted: Accuracy | None) -> str:
    kind = wanted.kind if wanted else None
    if kind == "length":
        return "location"
    if virtual or loads:
        return "virtual" if virtual else "force"
    return "located-force" if kind == "share" else "location"


def _refuse_impossible(
    name: str, count: int, fixed: int, loads: int, virtual: bool, robust: bool, types: object
) -> int:
    """Return the fewest sensors with which the objective has a meaning."""
    if not isinstance(name, str) or name not in _LABELS:
        raise InputError(f'There is no objective "{name}". {suggest(str(name), _LABELS)}')
    if name in ("force", "lasting-force") and not loads:
        raise InputError(
            f'The objective "{name}" needs the loads. List them, or choose "location" or '
            '"located-force" for a hit anywhere.'
        )
    if name.endswith("virtual") and not virtual:
        raise InputError(f'The objective "{name}" needs virtual sensors. List at least one.')
    if count < fixed:
        raise InputError(
            f"The count of {count} includes the {fixed} fixed sensors. Ask for {fixed} or more."
        )
    least, task = {
        "force": (loads, f"Telling {loads} loads apart" if loads > 1 else "Finding a load"),
        "location": (2, "Telling a hit's place from its history"),
    }.get(
        {"lasting-force": "force", "located-force": "location"}.get(name, name),
        (1, "That objective"),
    )
    if "triaxial" in str(types):  # three channels each
        least = -(-least // 3)
    if count < least + robust:
        spare = " with one to spare" * robust
        fewer = ", or list fewer loads" * (name in ("force", "lasting-force") and loads > 1)
        raise InputError(
            f"{task}{spare} takes at least {least + robust} sensors, not {count}. Ask for "
            f"{least + robust} or more{fewer}."
        )
    return least + robust


def _stand_ins(node_sample: NodeSample, name: str) -> list[Load]:
    """Loads for an objective that has none: one for the noise level, or several all over."""
    trial = trial_force(node_sample, ())
    if name != "lasting-virtual":
        return [trial]
    points = node_sample.points[trial_hits(node_sample, 8)]
    along = [definite_direction(node_sample.model.body, point, None) for point in points]
    return [
        Force(f"trial load {k + 1}", point.tolist(), direction=along[k])
        for k, point in enumerate(points)
    ]
