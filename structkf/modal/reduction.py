"""From a structure to its modal model."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from structkf._values import Array, positive, whole_number
from structkf.diagnostics import warn
from structkf.errors import InputError
from structkf.fem.continuum import Continuum
from structkf.fem.damping import Rayleigh, damping_ratios
from structkf.fem.structure import Structure
from structkf.modal.eigen import Eigenproblem
from structkf.modal.memory import require_mesh_room, require_mode_room, require_refined_room
from structkf.modal.model import ModalModel

# A structure of up to this many DOFs keeps all its modes unless told otherwise.
SMALL = 500
MAX_MODES = 2500


def modal_model(
    structure: Structure,
    *,
    count: int | None = None,
    max_frequency: float | None = None,
    min_frequency: float | None = None,
    damping: ArrayLike | Rayleigh | None = None,
    static_correction: bool = False,
) -> ModalModel:
    """Reduce a structure to its modes, rigid-body ones included.

    Args:
        structure: A beam, a plate, a chain, or what ``read_matrices`` gives.
        count: Keep this many of the lowest modes in the band, at most 2500. With neither this nor
            ``max_frequency``, a fixed mesh of up to 500 DOFs keeps all.
        max_frequency: Keep the modes below this many Hz.
        min_frequency: Keep the modes above this many Hz.
        damping: One ratio, one a mode, or ``Rayleigh``. It adds to the structure's own damping,
            whose coupling between modes is kept.
        static_correction: Add the static response of the higher modes to displacement and strain.

    Returns:
        The model. A mesh that was left open is refined for these modes, and is the model's
        ``body``.

    Raises:
        InputError: If a large or refinable structure gets no limit, or the band holds no mode.

    Examples:
        >>> print(skf.modal_model(beam, max_frequency=120, damping=0.01).frequencies.round(1))
        [ 11.7  46.9 105.5]
    """
    if not isinstance(structure, Structure):
        raise InputError(
            "modal_model needs a structure with mass and stiffness, such as a Beam or a Plate, "
            f"not a {type(structure).__name__}."
        )
    request = _Request.checked(count, min_frequency, max_frequency)
    refinable = isinstance(structure, Continuum) and structure.refinable
    if request.unlimited and (refinable or structure.dof_count > SMALL):
        raise InputError(
            f"Say which modes of the {structure.noun} to keep: give count or max_frequency."
        )
    if isinstance(structure, Continuum) and refinable:
        structure, frequencies, shapes = _refined_modes(structure, request)
    else:
        frequencies, shapes = _modes(structure, request)

    kept = np.flatnonzero(frequencies >= request.low * (1 - 1e-9))[: request.count]
    if not kept.size:
        raise InputError(_empty_band(structure, request))
    if static_correction and (kept[0] > 0 or (frequencies[-1] == 0 and not request.unlimited)):
        raise InputError(
            "The static correction stands for higher modes only. Keep every mode from the lowest "
            "to at least the first elastic one, or turn it off."
        )
    frequencies, shapes = frequencies[kept], shapes[:, kept]
    _warn_of_shortcomings(structure, request, frequencies)
    warn_if_linearised(structure, "Its modes describe")
    Z = _projected_damping(structure, frequencies, shapes) + np.diag(
        _modal_damping(damping, frequencies)
    )
    return ModalModel(structure, frequencies, Z, shapes, static_correction=bool(static_correction))


def with_next_modes(model: ModalModel, top: float) -> ModalModel:
    """With the modes up to ``top`` Hz on the same mesh, damped as its last. It comes back as it is
    unless it holds the lowest modes of a beam or a plate."""
    body, n = model.body, model.mode_count
    if not isinstance(body, Continuum) or model.frequencies.max() >= top:
        return model
    frequencies, shapes = _modes(body, _Request.checked(None, None, top))
    if len(frequencies) <= n or not np.allclose(frequencies[:n], model.frequencies, 1e-4):
        return model
    Z = _projected_damping(body, frequencies, shapes)
    more = replace(model, frequencies=frequencies, damping_matrix=Z, shapes=shapes)
    return more.updated(damping_ratios=np.pad(model.damping_ratios, (0, len(Z) - n), "edge"))


def warn_if_linearised(structure: Structure, what: str) -> None:
    """Say that ``what`` leaves out a structure's non-linear springs, if it has any."""
    if not getattr(structure, "linear", True):
        warn(
            "model-linearised",
            f"The chain is non-linear. {what} only its small motion about rest. To keep the "
            "non-linear springs, pass the chain itself to estimate, simulate or build_filter.",
            stacklevel=3,
        )


@dataclass(frozen=True)
class _Request:
    count: int | None
    low: float
    high: float

    @classmethod
    def checked(cls, count: int | None, low: float | None, high: float | None) -> "_Request":
        request = cls(
            None if count is None else whole_number(count, "The count of modes"),
            0.0 if low is None else positive(low, "min_frequency", or_zero=True),
            math.inf if high is None else positive(high, "max_frequency"),
        )
        if request.low >= request.high:
            raise InputError(
                f"min_frequency, {low:g} Hz, must be below max_frequency, {high:g} Hz."
            )
        return request

    @property
    def unlimited(self) -> bool:
        return self.count is None and self.high == math.inf


def _problem(structure: Structure) -> Eigenproblem:
    K, M = structure.stiffness, structure.mass
    if isinstance(structure, Continuum):
        return Eigenproblem(K, M, structure.rigid_motions, structure.modal_stiffness)
    return Eigenproblem(K, M)


def _modes(structure: Structure, request: _Request) -> tuple[Array, Array]:
    """The frequencies and shapes from the lowest mode to the last one asked for."""
    require_mesh_room(structure)
    problem = _problem(structure)

    def below(frequency: float) -> int:
        return problem.count_below((2 * np.pi * frequency) ** 2)

    # One more at either end of the band, where round-off may tip a count of pivots.
    count = structure.dof_count
    if request.count is not None:
        count = min(count, request.count + (below(request.low) + 6 if request.low else 0))
    if request.high < math.inf:
        count = min(count, below(request.high) + 6)
    _refuse_too_many(count, structure)
    require_mode_room(structure, count)
    values, shapes = problem.lowest(count)
    frequencies = np.sqrt(values) / (2 * np.pi)
    end = np.searchsorted(frequencies, request.high * (1 + 1e-9), side="right")
    if request.count is not None:
        end = min(end, np.searchsorted(frequencies, request.low * (1 - 1e-9)) + request.count)
    return frequencies[:end], shapes[:, :end]


def _refined_modes(structure: Continuum, request: _Request) -> tuple[Continuum, Array, Array]:
    """Conforming elements put every frequency too high, so a mesh made for the highest one found
    is fine enough."""
    top = request.high
    if request.count is not None:
        top = min(top, request.low + structure.rough_frequency(request.count))
    if top > structure.rough_frequency(MAX_MODES):
        _refuse_too_many(math.inf, structure)
    coarse, structure = structure, structure.refined_for(top)
    if structure is not coarse:
        require_refined_room(structure, top)
    while True:
        frequencies, shapes = _modes(structure, request)
        finer = structure.refined_for(frequencies.max(initial=0))
        if finer is structure:
            return structure, frequencies, shapes
        structure = finer


def _refuse_too_many(count: float, structure: Structure) -> None:
    if count > MAX_MODES:
        raise InputError(
            f"That asks for more than {MAX_MODES} modes of the {structure.noun}. Lower count or "
            "max_frequency, or check the structure's units."
        )


def _empty_band(structure: Structure, request: _Request) -> str:
    lowest = math.sqrt(_problem(structure).lowest(1)[0][0]) / (2 * math.pi)
    band = (
        f"above {request.low:g}"
        if request.high == math.inf
        else f"from {request.low:g} to {request.high:g}"
    )
    return (
        f"The {structure.noun} has no mode {band} Hz; its lowest is at {lowest:.4g} Hz. Widen the "
        "band, or check the structure's units."
    )


def _warn_of_shortcomings(structure: Structure, request: _Request, frequencies: Array) -> None:
    noun, top = structure.noun, frequencies[-1]
    if request.high == math.inf and len(frequencies) < (request.count or 0):
        warn(
            "fewer-modes",
            f"The {noun} has only {len(frequencies)} of the {request.count} modes asked for.",
            stacklevel=3,
        )
    if isinstance(structure, Continuum) and not request.unlimited:
        reach = (
            top if request.count == len(frequencies) or request.high == math.inf else request.high
        )
        if (error := structure.mesh_error(reach)) > 0.005:
            warn(
                "mesh-too-coarse",
                f"The {noun}'s mesh is too coarse for {reach:.4g} Hz: modes above about "
                f"{reach * math.sqrt(0.005 / error):.3g} Hz may be over 0.5 % too high. "
                + structure.refinement_advice,
                stacklevel=3,
            )
        if (error := structure.theory_error(top)) > 0.1:
            warn(
                "too-thick",
                f"The {noun} is too thick for thin-{noun} theory at {top:.4g} Hz: modes above "
                f"{top * 0.1 / error:.3g} Hz may be over 10 % too high. Keep fewer modes, or use "
                'kind = "matrices" or "measured".',
                stacklevel=3,
            )


def _modal_damping(damping: ArrayLike | Rayleigh | None, frequencies: Array) -> Array:
    """Each mode's ``2 zeta w``."""
    w = 2 * np.pi * frequencies
    if isinstance(damping, Rayleigh):
        return damping.mass_coefficient + damping.stiffness_coefficient * w**2
    return 2 * w * damping_ratios(0.0 if damping is None else damping, len(w))


def _projected_damping(structure: Structure, frequencies: Array, shapes: Array) -> Array:
    """``shapes' C shapes``, less the coupling that is only round-off."""
    C = structure.damping
    if not C.count_nonzero():
        return np.zeros((len(frequencies),) * 2)
    Z = shapes.T @ (C @ shapes)
    Z = (Z + Z.T) / 2
    own = np.maximum(np.diag(Z), 0)
    noise = 1e-14 * np.sqrt(
        np.outer(*[(np.abs(shapes) * (abs(C) @ np.abs(shapes))).sum(axis=0)] * 2)
    )
    own[(frequencies == 0) & (own <= np.diag(noise))] = 0
    Z[np.abs(Z) <= noise + 1e-7 * np.sqrt(np.outer(own, own))] = 0
    np.fill_diagonal(Z, own)
    return Z
