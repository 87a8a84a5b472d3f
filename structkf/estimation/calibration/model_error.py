"""Model error that no parameter covers: the model's estimate, fused with a calibration's regression.

``priors/transmissibility.py`` states the term. The regression's errors ``n + v`` are measured on
held-out parts of the calibration. The two estimates differ by ``b - v``, which gives the model's.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.ndimage import gaussian_filter1d

from structkf._values import Array, ComplexArray
from structkf.channels import Channel, Load
from structkf.estimation.auto import Inference
from structkf.estimation.calibration.regression import Regression, evened, interpolated
from structkf.estimation.inference.calibrated import CalibratedModel
from structkf.estimation.inference.cross_spectra import CrossSpectra, mounting, segments
from structkf.estimation.inference.spectral.linearisation import SpectralFit
from structkf.estimation.priors.discrepancy import TILE
from structkf.estimation.result import History, Result

H = TypeVar("H", bound=History)


def lasting_loads(found: Inference) -> list[Load] | None:
    """The loads that were known or found to act, or None if the record is not one of lasting ones."""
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
    if (loads := lasting_loads(found)) is None:
        return result
    acting = set(map(mounting, loads))
    parts = [part for part in model.calibration.spectra if acting <= set(map(mounting, part.loads))]
    read, said = [*result.sensors, *(load for load in loads if load.known)], []

    def corrected(history: H, target: Channel) -> H:
        inputs, own = _usable(parts, read, target)
        if not inputs or not history.values.any():
            return history
        regression = Regression.of(own, inputs, target)
        values, std = fused(regression, record.readings(inputs), record.step, history)
        said.append(
            f'The calibration measured "{target.name}", so the model\'s estimate was fused, line by '
            f"line, with a regression on {', '.join(channel.name for channel in inputs)}, from "
            f"segments of {regression.segment:.3g} s. That changed it by "
            f"{np.linalg.norm(values - history.values) / np.linalg.norm(values):.1%}."
        )
        return replace(history, values=values, std=std)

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


def fused(
    regression: Regression, readings: Array, step: float, history: History
) -> tuple[Array, Array]:
    """The values and their standard deviation. The mean stays the model's."""
    r, samples = regression, len(readings)
    reach = min(round(1 / (r.frequencies[1] * step)), samples)
    y, estimate = readings - np.nanmean(readings, axis=0), history.values - history.values.mean()
    gaps, y = ~np.isfinite(y), np.nan_to_num(y)
    size = next_fast_len(samples + 2 * reach, real=True)
    f, lines = rfftfreq(size, step), rfftfreq(reach, step)

    def filtered(x: Array, gains: ComplexArray | Array, mode: str = "reflect") -> Array:
        X = rfft(np.pad(x, [(reach, size - samples - reach), (0, 0)], mode), axis=0)  # type: ignore[call-overload]
        return np.asarray(irfft((X * gains).sum(axis=1), size)[reach : reach + samples])

    def density(x: Array) -> Array:
        return evened(step * np.mean(np.abs(segments(x, reach)) ** 2, axis=0))

    def here(values: Array | ComplexArray) -> Array:
        return np.asarray(interpolated(values, r.frequencies, lines))

    W = interpolated(r.weights, r.frequencies, f)
    regressed = filtered(y, W)
    Y = segments(y, reach)
    unlike = evened(step * np.einsum("kli,lij,klj->l", Y.conj(), here(r.precision), Y).real / len(Y))
    of_model, apart = density(np.column_stack([estimate, regressed - estimate])).T
    # A regression shrinks its answer by the share that it missed. That is right for the line as the
    # calibration had it, and a bias for the energy that is new.
    missed = np.divide(here(r.error), here(r.power), out=np.ones(len(lines)), where=here(r.power) > 0)
    new = 1 - np.minimum(here(r.levels) / density(y).clip(1e-300), 1).mean(axis=1)
    shrunk = (missed.clip(0, 1) * new) ** 2 * of_model
    own = here(r.own) * unlike + shrunk
    trust = 1 - np.minimum(own / apart.clip(1e-300), 1)
    trust[lines > r.frequencies[-1]] = 0
    change = filtered((regressed - estimate)[:, None], np.interp(f, lines, trust)[:, None])
    # The band is the regression's on the lines that it knows, and the model's on the others.
    known = 1 - (missed.clip(0, 1) * new) ** 2
    error = known * (here(r.error - r.own) * unlike + trust * own + (1 - trust) * np.minimum(own, apart))
    variance = error.mean() / step * _envelope(y, regressed, r, error, filtered, f, lines)
    variance += ((1 - known) @ of_model) / of_model.sum().clip(1e-300) * history.std**2
    # Near the ends and in gaps the filter lacks readings, which the model does not need.
    lacking = (regressed - filtered(y, W, "constant")) ** 2
    if gaps.any():
        guess = gaps * y.std(axis=0) * np.random.default_rng(0).standard_normal(y.shape)
        lacking += filtered(guess, W, "constant") ** 2
    lacking = gaussian_filter1d(lacking, TILE / 8)
    doubt = history.std**2 + np.mean(change**2)
    back = lacking / (lacking + doubt).clip(1e-300)
    return history.values + (1 - back) * (change - change.mean()), np.sqrt(variance + back * doubt)


def _envelope(y, regressed, r, error, filtered, f, lines):
    gain = np.sqrt(error[:, None] / interpolated(r.levels, r.frequencies, lines).clip(1e-300))
    power = sum(filtered(y[:, [i]], np.interp(f, lines, gain[:, i])[:, None]) ** 2 for i in range(y.shape[1]))
    power = gaussian_filter1d(power, TILE)
    return power / power.mean()
