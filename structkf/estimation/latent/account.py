"""What was chosen and why, in words and in numbers."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from structkf.diagnostics import Diagnostic
from structkf.estimation.latent.estimator import Analysis
from structkf.estimation.latent.learning import POOR_FIT
from structkf.statespace.system import StateSpace


def account(
    analysis: Analysis, system: StateSpace, order: Sequence[str]
) -> tuple[list[str], list[Diagnostic], dict[str, Any]]:
    """The choices, the doubts and the settings. ``order`` names the loads, strongest first."""
    solution, estimate = analysis.solution, analysis.estimate
    names = [system.loads[j].name for j in system.unknown_inputs]
    acted = {names[j] for j in analysis.active}
    poles = analysis.poles, solution.hypothesis.blocks.modes.poles[: len(analysis.poles)]
    moved = poles[0] != poles[1]
    before, after = (np.abs(np.log(z[moved])) / (2 * np.pi * system.step) for z in poles)
    settings: dict[str, Any] = {
        "active": tuple(name for name in order if name in acted),
        "noise": np.sqrt(estimate.variances["measurement_variance"]),
        "starts_at_rest": solution.steady.spectra.at_rest,
        "model_misfit": solution.hypothesis.misfit,
        "frequencies_given": before,
        "frequencies_corrected": after,
        "log_likelihood": estimate.log_likelihood,
    }
    choices = [
        *_loads(names, settings["active"]),
        *_priors(analysis, names, system.step),
        *_sensors(analysis, system),
        *_model(analysis, settings),
    ]
    return choices, list(_doubts(analysis, names, settings["model_misfit"])), settings


def _loads(names: Sequence[str], active: Sequence[str]) -> Iterator[str]:
    if 0 < len(active) < len(names):
        yield (
            f"Of the {len(names)} candidate loads, {_listed(active)} acted. No other explains "
            "enough of the rest, so each is zero, with the size that could have gone unseen as "
            "its standard deviation."
        )


def _priors(analysis: Analysis, names: Sequence[str], step: float) -> Iterator[str]:
    solution = analysis.solution
    hypothesis, samples = solution.hypothesis, len(analysis.fitted)
    for j, load in enumerate(solution.steady.loads):
        bands = {band: v for band, v in hypothesis.envelopes.items() if band.load == j}
        if solution.priors:
            yield f'"{names[load]}" was taken to be {solution.priors[j]}.'
        elif bands:
            parts = []
            if spacings := [band.spacing for band in bands if not band.frequency]:
                finest = _rounded(0.4 / min(spacings) / step)
                parts.append(f"smooth pulses with detail up to about {finest} Hz")
            if tones := [band.frequency / step for band in bands if band.frequency]:
                span = _span(min(tones), max(tones))
                parts.append(f"tones near {span} Hz")
            atoms, mine = hypothesis.atoms, hypothesis.atoms.load == j
            first = max(atoms.start[mine].min(), 0)
            last = min((atoms.start + atoms.length)[mine].max(), samples)
            yield (
                f'"{names[load]}" stands out from the noise between {first * step:.4g} and '
                f"{last * step:.4g} s into the record. It is made of {' and '.join(parts)}, whose "
                "sizes were learned by marginal likelihood."
            )


def _sensors(analysis: Analysis, system: StateSpace) -> Iterator[str]:
    hypothesis = analysis.solution.hypothesis
    blocks, mismatch, p = hypothesis.blocks, hypothesis.mismatch, len(analysis.used)
    ratios = 10 * np.log10(np.maximum(np.nanvar(blocks.readings, axis=0) / blocks.noise, 1))
    yield (
        "The noise was estimated from the record, at "
        f"{_span(round(ratios.min()), round(ratios.max()))} dB below the sensors' signals."
    )
    if missing := int(np.isnan(blocks.readings).sum()):
        yield f"{missing} missing readings were passed over."
    offsets = hypothesis.posterior.states[:, len(mismatch.slip) - p : len(mismatch.slip)]
    names = np.array([system.sensors[i].name for i in analysis.used])
    noise = np.sqrt(blocks.noise)
    if (offset := np.abs(offsets[0]) > noise).any():
        yield f"An offset was removed from {_listed(names[offset].tolist())}."
    if (drift := np.ptp(offsets, axis=0) > noise).any():
        yield f"A slowly changing bias was removed from {_listed(names[drift].tolist())}."


def _model(analysis: Analysis, settings: dict[str, Any]) -> Iterator[str]:
    if settings["starts_at_rest"]:
        yield "The record begins quietly, so the structure was taken to start at rest."
    else:
        yield "The record begins in motion, so the initial state was estimated too."
    change = np.abs(settings["frequencies_corrected"] / settings["frequencies_given"] - 1)
    if change.max(initial=0) > 5e-4:
        yield (
            f"The record corrected the frequencies of {(change > 5e-4).sum()} mode(s), by up to "
            f"{100 * change.max():.2g} %, and their damping."
        )
    if analysis.solution.hypothesis.blocks.modes.flexibility.any():
        yield "The static share of the modes above the model's was fitted, and widens the bands."
    if settings["model_misfit"] > 0.01:
        yield (
            f"Beyond the noise, the model misses {100 * settings['model_misfit']:.2g} % of the "
            "response. That part was given less weight, and it widens the error bands."
        )


def _doubts(analysis: Analysis, names: Sequence[str], misfit: float) -> Iterator[Diagnostic]:
    solution = analysis.solution
    if analysis.active and misfit > POOR_FIT:
        yield (
            Diagnostic.of(
                "poor-fit",
                f"The model misses {100 * misfit:.0f} % of the response, so the forces are "
                "doubtful. Check the places and signs of the sensors, and whether another load "
                "acted.",
            )
        )
    if len(analysis.used) <= len(analysis.active) < len(names):
        yield (
            Diagnostic.of(
                "candidates-ambiguous",
                f"{len(analysis.active)} load(s) can explain any record of {len(analysis.used)} "
                "sensor(s), so the choice among the candidates is doubtful. Add a sensor.",
            )
        )
    for load in dict.fromkeys(rival.load for rival in analysis.rivals):
        idle = [names[rival.idle] for rival in analysis.rivals if rival.load == load]
        more = f" and {len(idle) - 5} more" if len(idle) > 5 else ""
        yield (
            Diagnostic.of(
                "candidates-ambiguous",
                f"The record is explained about as well by {_listed(idle[:5])}{more} as by "
                f'"{names[load]}", so the choice among them is doubtful. Add a sensor that they '
                "move differently, such as one off a line of symmetry.",
            )
        )
    for j in solution.unbounded:
        yield (
            Diagnostic.of(
                "force-level-uncertain",
                f'"{names[solution.steady.loads[j]]}" is as slow as these sensors can follow, so '
                "its level is doubtful: it may have stayed where it seems to fade. A strain or "
                "displacement sensor would read its static part.",
            )
        )
    constant = any(band.spacing > len(analysis.fitted) for band in solution.hypothesis.envelopes)
    if solution.static and constant:
        yield (
            Diagnostic.of(
                "starts-under-load",
                "The record begins under load, so the gauges' means were read as a constant force. "
                "That holds only if they were zeroed with the structure unloaded.",
            )
        )


def _rounded(value: float) -> str:
    return np.format_float_positional(float(value), 3, fractional=False, trim="-")


def _span(low: float, high: float) -> str:
    return " to ".join(dict.fromkeys(map(_rounded, (low, high))))


def _listed(names: Sequence[str]) -> str:
    quoted = [f'"{name}"' for name in names]
    return " and ".join(filter(None, [", ".join(quoted[:-1]), quoted[-1]]))
