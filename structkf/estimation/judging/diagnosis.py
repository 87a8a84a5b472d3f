"""How far to trust a result, in numbers and in plain words."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from structkf._values import Array
from structkf.diagnostics import DERIVED, Diagnosed, Diagnostic
from structkf.errors import StructkfWarning
from structkf.estimation.judging.cross_validation import CrossValidation
from structkf.estimation.result import ForceHistory, Result, SensorFit
from structkf.modal.measured import MeasuredModel
from structkf.modal.model import ModalModel
from structkf.statespace.build import is_nonlinear, state_space

_SEGMENT, _EXCERPT = 256, 2**15


@dataclass(frozen=True)
class Diagnosis(Diagnosed):
    """``suspect`` numbers a sensor that contradicts the others, and ``fault`` says how.

    That fault is then the first of the ``diagnostics``.
    """

    fits: tuple[SensorFit, ...]
    warnings: Sequence[str] = DERIVED
    suspect: int | None = None
    fault: str = ""
    diagnostics: Sequence[Diagnostic] = DERIVED


def diagnose(result: Result) -> Diagnosis:
    """Judge the fit, predict each sensor from the others, and look for what cannot be seen.

    Args:
        result: An estimate. ``estimate`` has judged its own already.

    Returns:
        Each sensor's ``fits``, the ``diagnostics``, and a ``suspect`` sensor if there is one.

    Examples:
        >>> [fit.name for fit in skf.diagnose(result).fits]
        ['a1', 'a2']
    """
    moving = any(force.axle for force in result.forces)  # which no fixed load's checks suit
    acting = [force for force in result.forces if force.peak]
    centre = acting[0].peak_index if acting else 0
    start = max(0, min(centre - _EXCERPT // 8, len(result.time) - _EXCERPT))
    part = slice(start, start + _EXCERPT)
    residual = result.measured[part] - result.fitted[part]
    size = _rms(result.measured[part] - _mean(result.measured[part]))
    misfits = np.divide(_rms(residual), size, out=np.zeros_like(size), where=size > 0)
    whiteness = _flatness(residual)
    cut = bool(acting) and not moving and _is_cut_short(acting[0])
    validation = None if cut or moving else _cross_validation(result, acting, part, residual)
    left_out = validation.left_out_misfits() if validation else None
    judged = "model_misfit" in result.settings  # "auto" knows its own misfit, and has said so
    suspect, fault = (validation and not judged and validation.suspect(result.sensors)) or (
        None,
        None,
    )
    fits = tuple(
        SensorFit(
            name=sensor.name,
            misfit=float(misfits[i]),
            whiteness=float(whiteness[i]),
            left_out_misfit=None if left_out is None else float(left_out[i]),
        )
        for i, sensor in enumerate(result.sensors)
    )
    found = [fault] if fault else [] if judged else _poor_fit(fits, validation)
    if cut:
        found.append(
            Diagnostic.of(
                "record-ends-early",
                "The record ends during the hit, so the peak is less sure. Record longer.",
            )
        )
    if not acting and _rings_from_the_start(result.measured[part]):
        found.append(
            Diagnostic.of(
                "record-starts-late",
                "The structure is ringing down from the first sample, so the hit may have come "
                "before the record. Start the record earlier, with a pre-trigger.",
            )
        )
    found += [item for force in acting if not moving for item in _blind_spots(result, force, part)]
    return Diagnosis(
        fits,
        suspect=suspect,
        fault=fault.message if fault else "",
        diagnostics=tuple(dict.fromkeys(found))[:8],
    )


def _is_cut_short(force: ForceHistory) -> bool:
    """Whether the force starts only just before the record ends."""
    size = np.abs(force.values)
    return len(size) > 256 and int(np.argmax(size > 0.1 * size.max())) > len(size) - 64


def _rings_from_the_start(readings: Array) -> bool:
    """Whether the very first readings are about the loudest, and the last far quieter."""
    sizes = np.array([_rms(part) for part in np.array_split(readings - _mean(readings), 16)])
    first = _rms(readings[:8] - _mean(readings))
    ringing = (first > 0.3 * sizes.max(axis=0)) & (sizes[:4].mean(0) > 1.3 * sizes[-4:].mean(0))
    return bool(ringing.mean() > 0.5)


def _mean(values: Array) -> Array:
    present = np.isfinite(values)
    return np.where(present, values, 0).sum(axis=0) / np.maximum(present.sum(axis=0), 1)


def _rms(values: Array) -> Array:
    return np.sqrt(_mean(values**2))


def _flatness(residual: Array) -> Array:
    """The geometric over the arithmetic mean of each column's averaged periodogram."""
    length = int(np.clip(len(residual) // 16, 1, _SEGMENT))
    if length < 8:
        return np.ones(residual.shape[1])
    segments = np.nan_to_num(residual[: len(residual) // length * length])
    segments = segments.reshape(-1, length, residual.shape[1]) * np.hanning(length)[:, None]
    power = np.mean(np.abs(np.fft.rfft(segments, axis=1)[:, 1:-1]) ** 2, axis=0) + 1e-300
    return np.exp(np.log(power).mean(axis=0)) / power.mean(axis=0)


def _cross_validation(
    result: Result, acting: list[ForceHistory], part: slice, residual: Array
) -> CrossValidation | None:
    # A non-linear structure has no frequency response.
    if not acting or len(residual) < 32 or is_nonlinear(result.model):
        return None
    if isinstance(result.model, MeasuredModel) and acting[0].location:  # no calibrated force
        return None
    if len(result.sensors) <= len(acting) and result.method != "auto":
        return None
    with warnings.catch_warnings(action="ignore", category=StructkfWarning):
        rate = 1 / (result.time[1] - result.time[0])
        system = state_space(result.model, result.sensors, [f.load for f in acting], rate)
    return CrossValidation.of(system, np.column_stack([f.values[part] for f in acting]), residual)


def _poor_fit(fits: tuple[SensorFit, ...], validation: CrossValidation | None) -> list[Diagnostic]:
    remedy = (
        "Check the model's frequencies, the sample rate, and the places, directions and channels "
        "of the sensors and forces."
    )
    # A large but white residual is only noise.
    worst = max(fits, key=lambda fit: fit.misfit * np.sqrt(max(1 - fit.whiteness, 0)))
    if worst.misfit * np.sqrt(max(1 - worst.whiteness, 0)) > 0.25:
        return [
            Diagnostic.of(
                "poor-fit",
                f'The estimate is doubtful: it leaves {worst.misfit:.0%} of sensor "{worst.name}" '
                f"unexplained, and that part is not white noise. {remedy}",
            )
        ]
    if validation and validation.H.shape[1] > validation.H.shape[2]:
        misfit = validation.excess()
        if misfit > max(0.3, 2 * np.median([fit.misfit for fit in fits])):
            return [
                Diagnostic.of(
                    "poor-fit",
                    f"The estimate is doubtful: through this model the sensors disagree with each "
                    f"other by {misfit:.0%}. {remedy}",
                )
            ]
    return []


def _blind_spots(result: Result, force: ForceHistory, part: slice) -> Iterator[Diagnostic]:
    values, step = force.values[part], result.time[-1] - result.time[-2:][0]
    if abs(force.peak) < 0.2 * abs(result.forces[0].peak) or len(values) < 32:
        return
    acting = np.abs(values) > 0.1 * np.abs(values).max()
    first = (
        min(result.model.frequencies, default=0.0) if isinstance(result.model, ModalModel) else 0.0
    )
    unbroken = np.diff(np.flatnonzero(np.diff(acting, prepend=False, append=False)))[::2]
    slow = unbroken.max(initial=0) * step * first > 0.75  # too slow to ring even the first mode
    if (acting.mean() > 0.25 or slow) and _blind_to_statics(result, force):
        yield (
            Diagnostic.of(
                "static-force-unobservable",
                "Accelerometers and velocity sensors cannot observe a static force, so a lasting "
                "load's mean and slowest part are uncertain. Add a strain or displacement sensor.",
            )
        )
    top, source = _model_band(result, force)
    power = np.abs(np.fft.rfft(values - values.mean())) ** 2
    share = power[np.fft.rfftfreq(len(values), step) > top].sum() / max(power.sum(), 1e-300)
    if share > 0.05:
        yield (
            Diagnostic.of(
                "force-outside-band",
                f"The force reaches outside the model's band: {share:.0%} of its energy lies above "
                f"{top:.4g} Hz, {source}, or give a bandwidth to estimate only the part below.",
            )
        )


def _blind_to_statics(result: Result, force: ForceHistory) -> bool:
    """A steady force accelerates only a free structure, and a moving base is felt directly."""
    free = isinstance(result.model, ModalModel) and result.model.frequencies.min() == 0
    moving = all(sensor.quantity in ("acceleration", "velocity") for sensor in result.sensors)
    return moving and not free and force.load.quantity != "acceleration"


def _model_band(result: Result, force: ForceHistory) -> tuple[float, str]:
    model = result.model
    if isinstance(model, MeasuredModel):
        own = model.transfers if force.location else [model.transfers[model.index(force.load)]]
        top = min(transfer.band[1] for transfer in own)
        return top, "where the calibration ends. Calibrate with a harder tip"
    complete = isinstance(model, ModalModel) and model.mode_count >= model.body.dof_count
    if isinstance(model, ModalModel) and not (complete and not model.body.continuous):
        return float(model.frequencies.max()), "the highest mode. Keep more modes"
    return np.inf, ""
