"""From a user's model, sensors and loads to the families of systems a record is held against."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

import numpy as np

from structkf._values import Array
from structkf.channels import UNKNOWN, Direction, Force, Load, Sensor, along_normal
from structkf.estimation.inference.calibrated import CalibratedModel, Calibration, with_belief
from structkf.estimation.inference.forward.aim import AimedPlaces, aimed
from structkf.estimation.inference.forward.between import (
    CalibratedArea,
    places_between,
    places_near,
)
from structkf.estimation.inference.forward.blend import Blend
from structkf.estimation.inference.forward.chain import System
from structkf.estimation.inference.forward.coupled import Coupled
from structkf.estimation.inference.forward.discrete import Discrete
from structkf.estimation.inference.forward.family import Family
from structkf.estimation.inference.forward.integration import Integrator
from structkf.estimation.inference.forward.mechanical import MOST_DAMPING, Mechanical
from structkf.estimation.inference.forward.modes import Dynamics, ModalDynamics
from structkf.estimation.inference.forward.places import Place, Places, Surface, spread_points
from structkf.estimation.inference.forward.skin import Skin
from structkf.estimation.inference.survey import Survey
from structkf.estimation.priors import sensors as sensor_priors
from structkf.estimation.priors.parameters import Parameters
from structkf.estimation.priors.tolerances import EXACT, Tolerances
from structkf.fem.chain.chain import Chain
from structkf.fem.continuum import Continuum
from structkf.fem.structure import derivative_of
from structkf.modal.model import ModalModel
from structkf.statespace.system import StateSpace

_GUARD = 1.5  # of the signal's band: modes up to there are kept, as they may be lower than drawn
_FEWEST_MODES = 24  # which carry most of the static response
_WEAK_COUPLING = 0.05  # by damping, as the share of one mode's shape that it mixes into another's
_LEAST_DOUBT = 0.1  # of the usual model error: what even an exact model is allowed
_CERTAIN = 1e6  # times the precision of a calibration that is to be taken as exact
_MOST_AIMED = 1500  # points in a scan that tries every direction at each
_POINTS_A_MODE = 25  # in the scan: about five to the shortest half wave along each way

_calibrated: WeakKeyDictionary[Calibration, tuple[object, System]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Tension(Force):
    """What the ``spring`` of this number pulls with, beyond a chain's linear matrices."""

    spring: int = field(default=1, kw_only=True)


@dataclass(frozen=True, kw_only=True)
class Setup:
    """With no unknown one among the ``loads``, a force along ``direction`` is sought anywhere,
    unless ``search`` is off. The known loads are the survey's inputs, in their order.
    With ``blends``, listed pressures may act together. While ``calibrating``, all modes that
    the recorder could show are kept, for the sake of later records. A measured model misses the
    share ``known_error`` of a response, and says nothing above ``limit``, in Hz."""

    sensors: Sequence[Sensor]
    loads: Sequence[Load]
    tolerances: Tolerances
    direction: Direction | None = None
    search: bool = True
    blends: bool = True
    calibrating: bool = False
    known_error: float = 0.0
    limit: float = np.inf


def modal_systems(model: ModalModel, setup: Setup, survey: Survey) -> list[System]:
    """The structure as built, where it can differ in kind from its drawing, and then as drawn.

    A calibrated model has chosen between them. It serves many records, so its system is kept.
    """
    if not isinstance(model, CalibratedModel):
        return [_modal_system(f, setup, survey) for f in _families(model, setup, survey)]
    calibration, sensors = model.calibration, setup.sensors
    key = (
        *sensors,
        *setup.loads,
        setup.direction,
        setup.search,
        setup.blends,
        setup.calibrating,
        survey.step,
    )
    if calibration not in _calibrated or _calibrated[calibration][0] != key:
        unread = calibration.unread(sensors)
        system = _modal_system(calibration.family, setup, survey, unread)
        system = replace(system, is_learned=not setup.calibrating)
        _calibrated[calibration] = key, with_belief(system, calibration, [*sensors, *unread])
    system = _calibrated[calibration][1]
    if setup.tolerances == EXACT and system.calibrated is not None:
        system = replace(system, calibrated=(system.calibrated[0], _CERTAIN * system.calibrated[1]))
    return [system]


def _families(model: ModalModel, setup: Setup, survey: Survey) -> list[Family]:
    sensors, tolerances, body = setup.sensors, setup.tolerances, model.body
    band = max(survey.band, setup.calibrating * sensor_priors.PASSBAND * survey.every / survey.step)
    count = max(int(np.sum(model.frequencies < _GUARD * band)), _FEWEST_MODES)
    static = any(derivative_of(sensor.quantity) == 0 for sensor in sensors)  # reads every mode
    count = min(count, model.mode_count) if body.continuous and not static else model.mode_count
    ways = min(body.coordinates.shape[1], 2)
    scanned = int(np.clip(_POINTS_A_MODE * count * ways / 2, 200 * ways, 4000))
    drawn = Family(
        drawn=model,
        tolerances=tolerances,
        count=count,
        points=spread_points(Skin.of(body), scanned),
        band=survey.band or 1 / survey.step,
        slowest=0.01 / (len(survey.readings) * survey.step),
    )
    held = tolerances.supports and (isinstance(body, Continuum) or model.frequencies[0] == 0)
    weighed = tolerances.sensor_mass and any(map(sensor_priors.may_weigh, sensors))
    differs = body.continuous and bool(held or weighed) and not _is_coupled(model)
    return [replace(drawn, built=True)] * differs + [drawn]


def _modal_system(
    family: Family, setup: Setup, survey: Survey, unread: Sequence[Sensor] = ()
) -> System:
    model, sensors, tolerances = family.drawn, setup.sensors, family.tolerances
    dynamics: ModalDynamics
    if _is_coupled(model):
        dynamics = Coupled(model, sensors, tolerances, slowest=family.slowest)
    else:
        dynamics = mechanical = Mechanical(family, sensors, unread)
        family = mechanical.family
    surface, past = (
        dynamics.surface,
        model.feedthrough(sensors, [*map(along_normal, setup.loads)]).T,
    )
    given = [_place(surface, *pair, tolerances) for pair in zip(setup.loads, past, strict=True)]
    system = _system(dynamics, given, replace(setup, tolerances=tolerances), survey, family.band)
    places = replace(system.places, surface=surface)
    if setup.search and all(load.known for load in setup.loads):
        places = _anywhere(surface, family.points, setup.direction)
    elif setup.blends:
        listed = [*places.listed, *Blend.of(surface, places.listed)]
        places = replace(places, shapes=np.array([p.shape for p in listed]), listed=listed)
    return replace(system, places=replace(places, modes=family.count), family=family)


def discrete_system(
    system: StateSpace,
    setup: Setup,
    survey: Survey,
    *,
    band_limited: bool = False,
    truncated: bool = False,
    area: CalibratedArea | None = None,
    locate: bool = False,
) -> System:
    """The loads of ``setup`` are the inputs of ``system``. If the unknown ones span an ``area``,
    they may be a little off their points, and with ``locate`` anywhere in it."""
    samples = len(survey.readings) * survey.every
    family = Discrete(
        system,
        setup.tolerances,
        samples,
        survey.every,
        band_limited=band_limited,
        truncated=truncated,
    )
    given = [
        Place(shape, load=load)
        for shape, load in zip(np.eye(len(setup.loads)), setup.loads, strict=True)
    ]
    found = _system(family, given, setup, survey, survey.band or 1 / survey.step)
    if area is None:
        return found
    places = places_between if locate else places_near
    return replace(found, places=places(area, found.places, setup.tolerances.force_position))


def _system(
    family: Dynamics, given: Sequence[Place], setup: Setup, survey: Survey, band: float
) -> System:
    listed = [place for place, load in zip(given, setup.loads, strict=True) if not load.known]
    known = tuple(place for place, load in zip(given, setup.loads, strict=True) if load.known)
    speeds = np.sort(np.abs(family.modes(np.zeros(family.size)).poles))
    if isinstance(family, ModalDynamics):
        speeds = family.model.angular_frequencies[family.model.frequencies > 0]
    first = float(speeds[0]) if len(speeds) else 0.0
    chain = sensor_priors.chain(setup.sensors, band, first, setup.tolerances)
    return System(
        dynamics=family,
        chain=Parameters(chain),
        orders=np.array([derivative_of(sensor.quantity) for sensor in setup.sensors]),
        integrator=Integrator(survey.step, family.substeps),
        places=Places(np.array([place.shape for place in listed]), listed=listed),
        known=known,
        known_error=setup.known_error,
        first_resonance=first,
        doubt=max(setup.tolerances.frequency / Tolerances().frequency, _LEAST_DOUBT) ** 2,
    )


def _anywhere(surface: Surface, points: Array, direction: Direction | None) -> Places:
    if direction == UNKNOWN:
        return AimedPlaces.of(
            surface, points[:_MOST_AIMED] if surface.skin.body.continuous else points
        )
    return Places.anywhere(surface, points, direction)


def _place(surface: Surface, load: Load, past: Array, tolerances: Tolerances) -> Place:
    body = surface.skin.body
    if isinstance(load, Tension) and isinstance(body, Chain):
        shape = -(body.drift_rows @ surface.vectors)[load.spring - 1]
        return Place.sized(shape, load, tolerances.nonlinearity)
    if load.direction == UNKNOWN:
        place = _place(surface, along_normal(load), 0 * past, tolerances)
        return aimed(surface, replace(place, load=load), body.place(along_normal(load))[0][0])
    place = Place(body.load_vector(load) @ surface.vectors, past, load=load)
    if not (isinstance(load, Force) and body.continuous) or isinstance(load.at, str):
        return place
    stated = load.position_tolerance
    tolerance = tolerances.force_position * surface.extent if stated is None else stated
    (point,), direction = body.place(load)
    inside = np.linalg.norm(surface.skin.nearest(point[None])[0] - point) > 1e-4 * surface.extent
    if not tolerance or inside:
        return place
    return surface.movable(
        replace(place, direction=direction, anchor=point, tolerance=tolerance), point
    )


def _is_coupled(model: ModalModel) -> bool:
    """Whether the modes are far from real, or are all those of a chain, whose parts are unknown."""
    if isinstance(model.body, Chain) and model.mode_count == model.body.dof_count:
        return True
    w, Z = model.angular_frequencies, model.damping_matrix
    gaps = np.abs(w[:, None] ** 2 - w**2 + 1j * w * (Z.diagonal()[:, None] - Z.diagonal()))
    coupling = np.abs(Z - np.diag(Z.diagonal())) * w
    return bool(
        (coupling > _WEAK_COUPLING * gaps).any() or model.damping_ratios.max() > MOST_DAMPING
    )
