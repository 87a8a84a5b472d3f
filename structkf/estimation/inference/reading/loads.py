"""The loads of a posterior, as those of a result."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from structkf._values import Array
from structkf.channels import Force, Load, Pressure
from structkf.estimation.inference.findings import Track
from structkf.estimation.inference.forward.aim import Aim
from structkf.estimation.inference.forward.between import Interpolated
from structkf.estimation.inference.forward.blend import Blend
from structkf.estimation.inference.forward.places import Place
from structkf.estimation.inference.location import location_of
from structkf.estimation.inference.posterior import Posterior
from structkf.estimation.inference.response.motion import Drive
from structkf.estimation.result import ForceHistory, History


def forces_of(
    posterior: Posterior, names: Sequence[str], time: Array, error: float
) -> list[ForceHistory]:
    """Those that acted, strongest first, and then the listed loads that did not.

    ``names`` are those of the tracks to report, and ``error`` a share that the model is known to
    miss.
    """
    forces = dict[str, ForceHistory]()
    for name, track, drive in zip(names, posterior.tracks, posterior.drives, strict=False):
        whole = _force(posterior, name, track, _history(posterior, drive, time, error))
        for force in _on_patches(whole, track):
            if (other := forces.get(force.name)) is not None:
                force = replace(
                    other, values=other.values + force.values, std=np.hypot(other.std, force.std)
                )
            forces[force.name] = force
    acted = sorted(forces.values(), key=lambda force: -abs(force.peak))
    idle = [
        ForceHistory(
            time=time,
            values=np.zeros(len(time)),
            std=posterior.idle_std(place),
            load=load_at(place),
        )
        for place in posterior.instance.system.places.listed
        if not isinstance(place.form, Blend) and load_at(place).name not in forces
    ]
    return acted + idle


def total_of(posterior: Posterior, time: Array, error: float) -> History | None:
    """The force of all listed pressures together, in N, if they share a prior."""
    places = posterior.instance.system.places
    if places.surface is None or not any(isinstance(p.form, Blend) for p in places.listed):
        return None
    values, variance = np.zeros((2, len(time)))
    for drive in posterior.drives:
        pressures = [
            (load, x) for load, x in parts_of(drive.source.place) if isinstance(load, Pressure)
        ]
        area = sum(x * places.surface.skin.nodal_forces(load).sum() for load, x in pressures)
        history = _history(posterior, drive, time, error)
        values, variance = values + area * history.values, variance + (area * history.std) ** 2
    return History(time=time, values=values, std=np.sqrt(variance))


def parts_of(place: Place) -> list[tuple[Load, float]]:
    """The loads that one unit at a place is made of, each with its size."""
    if isinstance(place.form, Blend):
        return list(zip(map(load_at, place.form.patches), place.form.shares, strict=True))
    return [(load_at(place), 1.0)]


def load_at(place: Place, name: str = "force") -> Load:
    """The listed load, in its estimated direction if it has none, or else a force of this name."""
    if place.load is None:
        return Force(name, place.point, direction=place.direction)  # type: ignore[arg-type]
    return (
        replace(place.load, direction=place.direction)
        if isinstance(place.form, Aim)
        else place.load
    )


def _history(posterior: Posterior, drive: Drive, time: Array, error: float) -> History:
    unseen, form = posterior.unseen(drive.source.place), drive.source.place.form
    error = np.hypot(error, form.size_error) if isinstance(form, Interpolated) else error
    std = np.sqrt(drive.std**2 + unseen**2 + (error * drive.values) ** 2)
    return History(time=time, values=drive.values, std=std)


def _force(posterior: Posterior, name: str, track: Track, history: History) -> ForceHistory:
    place, surface = track.source.place, posterior.instance.system.places.surface
    load, facts = load_at(place, name), dict[str, Any](budget=track.budget)
    if place.load is None and surface is not None:
        facts["location"] = location_of(track.spots, surface.skin)
        load = replace(load, at=facts["location"].point)
    if track.extent is not None:
        facts["width"], facts["width_std"] = track.extent.width
        facts["footprint"] = track.extent.footprint(posterior.resolution)
    if isinstance(place.form, Aim):
        sign = np.sign(history.peak)
        load, facts["cone"] = replace(load, direction=sign * place.form.vector), track.cone
        # A part across the direction that no sensor shows would add to the size.
        std = np.hypot(history.std, np.sum(track.turns**2) * history.values)
        history = replace(history, values=sign * history.values, std=std)
    return ForceHistory(**vars(history), load=load, **facts)


def _on_patches(whole: ForceHistory, track: Track) -> Iterator[ForceHistory]:
    form = track.source.place.form
    if not isinstance(form, Blend) or track.form_spread is None:
        yield whole
        return
    doubts = np.linalg.norm(form.root @ track.form_spread, axis=1)
    for (load, share), doubt in zip(parts_of(track.source.place), doubts, strict=True):
        std = np.hypot(share * whole.std, doubt * whole.values)
        yield replace(whole, load=load, values=share * whole.values, std=std)
