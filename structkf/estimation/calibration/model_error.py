"""Model error that no parameter covers: what a calibration keeps of it, and its later use."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from structkf.channels import Channel, Load
from structkf.estimation.auto import Inference
from structkf.estimation.calibration.fusion import fused
from structkf.estimation.calibration.regression import Regression
from structkf.estimation.inference.calibrated import CalibratedModel
from structkf.estimation.inference.cross_spectra import CrossSpectra, cross_spectra, mounting
from structkf.estimation.inference.spectral.linearisation import SpectralFit
from structkf.estimation.priors.transmissibility import COHERENT, PARTS
from structkf.estimation.result import ForceHistory, History, Result

H = TypeVar("H", bound=History)
_RATES = ("acceleration", "velocity")


def spectra_of(fits: Sequence[Inference], temporary: Collection[str]) -> Iterator[CrossSpectra]:
    """Of the lasting records that measured a load or a ``temporary`` sensor."""
    kept = [
        (found, measured, loads)
        for found in fits
        if (measured := _measured(found, temporary)) and (loads := _lasting_loads(found))
    ]
    for found, measured, loads in kept:
        channels = [*(s for s in found.posterior.setup.sensors if s not in measured), *measured]
        # Whole records are held out where there are enough, as they differ more than their parts.
        parts, record = PARTS // min(len(kept), PARTS), found.record
        yield from cross_spectra(record.readings(channels), record.step, channels, loads, parts)


def is_coherent(found: Inference, temporary: Collection[str]) -> bool:
    """Whether a record's sensors predict most of some load or temporary sensor in it."""
    parts, measured = list(spectra_of([found], temporary)), _measured(found, temporary)
    inputs = [sensor for sensor in found.posterior.setup.sensors if sensor not in measured]
    fits = (Regression.of(parts, inputs, x) for x in measured if inputs and len(parts) > 1)
    return any(fit.error.sum() < (1 - COHERENT) * fit.power.sum() for fit in fits)


def _measured(found: Inference, temporary: Collection[str]) -> list[Channel]:
    setup = found.posterior.setup
    known = [load for load in setup.loads if isinstance(load, Load) and load.known]
    return [*known, *(sensor for sensor in setup.sensors if sensor.name in temporary)]


def _lasting_loads(found: Inference) -> list[Load] | None:
    """The loads that were known or found to act, or None unless they are lasting ones."""
    if not isinstance(found.posterior.found.best, SpectralFit):
        return None
    listed = {load.name: load for load in found.posterior.setup.loads if isinstance(load, Load)}
    acting = [listed.get(f.name, f.load) for f in found.forces() if f.values.any()]
    return [*acting, *(load for load in listed.values() if load.known)]


def with_model_error(found: Inference, result: Result) -> Result:
    """The result, with each history corrected that the calibration measured under these loads."""
    model, record = found.model, found.record
    if not isinstance(model, CalibratedModel) or not model.calibration.spectra:
        return result
    if (loads := _lasting_loads(found)) is None:
        return result
    acting = set(map(mounting, loads))
    parts = [part for part in model.calibration.spectra if acting <= set(map(mounting, part.loads))]
    read, said = [*result.sensors, *(load for load in loads if load.known)], []
    fitted = {sensor.name: y for sensor, y in zip(result.sensors, result.fitted.T, strict=True)}

    def corrected(history: H, target: Channel) -> H:
        inputs, own = _usable(parts, read, target)
        if not inputs or not history.values.any():
            return history
        regression = Regression.of(own, inputs, target)
        static = any(isinstance(c, Load) or c.quantity not in _RATES for c in inputs)
        gaps = np.isnan(readings := record.readings(inputs))
        guesses = np.column_stack([fitted.get(c.name, 0 * result.time) for c in inputs])
        readings = np.where(gaps, np.nan_to_num(guesses), readings)
        values, std = fused(regression, readings, gaps, record.step, history, static=static)
        said.append(
            f'The calibration measured "{target.name}", so the model\'s estimate was fused, line '
            f"by line, with a regression on {', '.join(channel.name for channel in inputs)}, from "
            f"segments of {regression.segment:.3g} s. That changed it by "
            f"{np.linalg.norm(values - history.values) / np.linalg.norm(values):.1%}."
        )
        # What the model's band was made of says nothing of the new one.
        emptied: dict[str, Any] = {"budget": {}} if isinstance(history, ForceHistory) else {}
        return replace(history, values=values, std=std, **emptied)

    listed = {load.name: load for load in loads}
    forces = tuple(corrected(force, listed.get(force.name, force.load)) for force in result.forces)
    virtual = tuple(corrected(history, history.sensor) for history in result.virtual)
    return replace(result, forces=forces, virtual=virtual, choices=(*result.choices, *said))


def _usable(
    parts: Sequence[CrossSpectra], read: Sequence[Channel], target: Channel
) -> tuple[list[Channel], list[CrossSpectra]]:
    """The most channels that two parts hold beside the target, and all the parts that do."""
    parts = [part for part in parts if part.columns([target])]
    sets = ([c for c in read if c.name != target.name and part.columns([c])] for part in parts)
    for inputs in sorted(sets, key=len, reverse=True):
        if len(own := [part for part in parts if part.columns(inputs)]) > 1:
            return inputs, own
    return [], []
