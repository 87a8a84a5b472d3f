"""From a user's model, sensors and loads to the families of systems a record is held against."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from structkf._values import Array
from structkf.channels import UNKNOWN, Direction, Force, Load, Sensor, along_normal
from structkf.estimation.inference.forward.aim import AimedPlaces, aimed
from structkf.estimation.inference.forward.blend import Blend
from structkf.estimation.inference.forward.chain import System
from structkf.estimation.inference.forward.coupled import Coupled
from structkf.estimation.inference.forward.discrete import Discrete
from structkf.estimation.inference.forward.integration import Integrator
from structkf.estimation.inference.forward.mechanical import MOST_DAMPING, Mechanical
from structkf.estimation.inference.forward.modes import Dynamics, ModalDynamics
from structkf.estimation.inference.forward.places import Place, Places, Surface, spread_points
from structkf.estimation.inference.forward.skin import Skin
from structkf.estimation.inference.survey import Survey
from structkf.estimation.priors import sensors as sensor_priors
from structkf.estimation.priors.parameters import Parameters
from structkf.estimation.priors.tolerances import Tolerances
from structkf.fem.chain.chain import Chain
from structkf.fem.continuum import Continuum
from structkf.fem.structure import derivative_of
from structkf.modal.model import ModalModel
from structkf.statespace.system import StateSpace

_GUARD = 1.5  # of the signal's band: modes up to there are kept, as they may be lower than drawn
_FEWEST_MODES = 24  # which carry most of the static response
_WEAK_COUPLING = 0.05  # by damping, as the share of one mode's shape that it mixes into another's
_LEAST_DOUBT = 0.1  # of the usual model error: what even an exact model is allowed
_MOST_AIMED = 1500  # points in a scan that tries every direction at each
_POINTS_A_MODE = 25  # in the scan: about five to the shortest half wave along each way


@dataclass(frozen=True)
class Tension(Force):
    """What the ``spring`` of this number pulls with, beyond a chain's linear matrices."""

    spring: int = field(default=1, kw_only=True)


@dataclass(frozen=True, kw_only=True)
class Setup:
    """With no unknown one among the ``loads``, a force along ``direction`` is sought anywhere,
    unless ``search`` is off. The known loads are the survey's inputs, in their order.
    With ``blends``, listed pressures may act together."""

    sensors: Sequence[Sensor]
    loads: Sequence[Load]
    tolerances: Tolerances
    direction: Direction | None = None
    search: bool = True
    blends: bool = True
    known_error: float = 0.0


def modal_systems(model: ModalModel, setup: Setup, survey: Survey) -> list[System]:
    """The structure as built, where it can differ in kind from its drawing, and then as drawn."""
    slowest = 0.01 / (len(survey.readings) * survey.step)
    sensors, tolerances, body = setup.sensors, setup.tolerances, model.body
    count = max(int(np.sum(model.frequencies < _GUARD * survey.band)), _FEWEST_MODES)
    static = any(derivative_of(sensor.quantity) == 0 for sensor in sensors)  # reads every mode
    count = min(count, model.mode_count) if body.continuous and not static else model.mode_count
    ways = min(body.coordinates.shape[1], 2)
    points = spread_points(
        Skin.of(body), int(np.clip(_POINTS_A_MODE * count * ways / 2, 200 * ways, 4000))
    )
    families: list[ModalDynamics]
    if _is_coupled(model):
        families = [Coupled(model, sensors, tolerances, slowest=slowest)]
    else:
        held = tolerances.supports and (isinstance(body, Continuum) or model.frequencies[0] == 0)
        weighed = tolerances.sensor_mass and any(map(sensor_priors.may_weigh, sensors))
        differs = body.continuous and bool(held or weighed)
        families = [
            Mechanical(model, sensors, count, points, tolerances, built=built, slowest=slowest)
            for built in (True, False)[not differs :]
        ]
    past = model.feedthrough(sensors, [*map(along_normal, setup.loads)]).T
    systems = []
    for family in families:
        given = [
            _place(family.surface, *pair, tolerances)
            for pair in zip(setup.loads, past, strict=True)
        ]
        system = _system(family, given, setup, survey)
        places = replace(system.places, surface=family.surface)
        if setup.search and all(load.known for load in setup.loads):
            places = _anywhere(family.surface, points, setup.direction)
        elif setup.blends:
            listed = [*places.listed, *Blend.of(family.surface, places.listed)]
            places = replace(places, shapes=np.array([p.shape for p in listed]), listed=listed)
        systems.append(replace(system, places=replace(places, modes=count)))
    return systems


def discrete_system(
    system: StateSpace,
    setup: Setup,
    survey: Survey,
    *,
    band_limited: bool = False,
    truncated: bool = False,
) -> System:
    """The loads of ``setup`` are the inputs of ``system``."""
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
    return _system(family, given, setup, survey)


def _system(family: Dynamics, given: Sequence[Place], setup: Setup, survey: Survey) -> System:
    listed = [place for place, load in zip(given, setup.loads, strict=True) if not load.known]
    known = tuple(place for place, load in zip(given, setup.loads, strict=True) if load.known)
    speeds = np.sort(np.abs(family.modes(np.zeros(family.size)).poles))
    if isinstance(family, ModalDynamics):
        speeds = family.model.angular_frequencies[family.model.frequencies > 0]
    first = float(speeds[0]) if len(speeds) else 0.0
    chain = sensor_priors.chain(
        setup.sensors, survey.band or 1 / survey.step, first, setup.tolerances
    )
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
