"""Observability and controllability mode by mode, by the test of Popov, Belevitch and Hautus."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.optimize import linear_sum_assignment

from structkf._values import Array, ComplexArray, Mask
from structkf.channels import Load, Sensor
from structkf.fem.structure import derivative_of
from structkf.modal.model import ModalModel
from structkf.placement.checks.balancing import Matrices
from structkf.placement.checks.zeros import inverse_of, merged_eigenvalues
from structkf.placement.node_sample import NodeSample

MISSED = 1e-4
WEAK = 0.1


@dataclass(frozen=True, eq=False)
class Coverage:
    """How well some channels reach each mode: 1 like a typical point, and 0 not at all.

    Column k of ``blind`` is the mix of modes at frequency k that they reach least. ``idle`` marks
    the channels that reach nothing.
    """

    strength: Array
    blind: ComplexArray
    idle: Mask


def modal_coverage(
    node_sample: NodeSample, channels: Sequence[Sensor] | Sequence[Load], shapes: Array
) -> Coverage:
    """The test on the (channels, modes) shapes, each scaled by that of a typical point.

    The strength of the mode at ``s`` is the least singular value of ``[(poles - s) / width;
    rows]``, with ``width`` that of its resonance. So modes of one frequency need independent rows,
    and those of nearly one frequency are told apart only as far as their resonances are.
    """
    model = node_sample.model
    poles, vectors = _complex_modes(model)
    typical = np.array(
        [node_sample.typical_for(*pair) for pair in zip(channels, shapes, strict=True)]
    )
    typical = np.sqrt(typical**2 @ np.abs(vectors) ** 2)
    rows = shapes @ vectors / np.where(typical > 0, typical, np.inf)
    rigid = model.frequencies == 0
    rows[np.ix_([c.quantity in ("strain", "stress") for c in channels], rigid)] = 0
    idle = np.abs(rows).max(axis=1) < MISSED
    # Where a free body has got to shows in its displacement alone.
    moving = [isinstance(c, Sensor) and derivative_of(c.quantity) > 0 for c in channels]
    rows[np.ix_(moving, rigid & (poles == 0))] = 0
    strength, blind = np.zeros(len(poles)), np.zeros_like(vectors)
    for k, s in enumerate(poles):
        width = max(-s.real, 1e-3 * abs(s))
        near = np.flatnonzero(np.abs(poles - s) <= 3 * width)
        apart = np.diag(np.abs(poles[near] - s) / (width or 1.0))
        _, values, V = linalg.svd(np.vstack([apart, rows[:, near]]), full_matrices=False)
        strength[k], blind[:, k] = values[-1], vectors[:, near] @ V[-1].conj()
    return Coverage(np.where(strength < MISSED, 0.0, strength), blind, idle)


def _complex_modes(model: ModalModel) -> tuple[ComplexArray, ComplexArray]:
    """For each undamped mode, the pole and modal vector of the damped mode most like it."""
    w, Z = model.angular_frequencies, model.damping_matrix
    decay = np.diag(Z) / 2
    poles = np.where(w > 0, -decay + np.sqrt(decay**2 - w**2 + 0j), 0)
    vectors = np.eye(len(w), dtype=complex)
    elastic = np.flatnonzero(w > 0)
    block = np.ix_(elastic, elastic)
    if np.abs(Z - np.diag(np.diag(Z)))[block].max(initial=0) > 1e-9 * Z.max():
        W = np.diag(w[elastic])
        s, V = linalg.eig(np.block([[0 * W, W], [-W, -Z[block]]]))
        s, V = s[s.imag >= 0], V[len(W) :, s.imag >= 0]
        V = V / np.linalg.norm(V, axis=0)
        match = linear_sum_assignment(np.abs(V) ** 2, maximize=True)[1]
        poles[elastic], vectors[block] = s[match], V[:, match]
    return poles, vectors


def system_coverage(system: Matrices, *, integrated: bool) -> tuple[ComplexArray, Array, Array]:
    """A balanced system's modes as poles, with how well each is seen and how well driven.

    With no body to compare with, 1 stands for the median mode. An ``integrated`` system has poles
    on the negative axis that belong to the integrator, not the structure, and they are left out.
    """
    poles, right, _ = merged_eigenvalues(system.A, np.eye(len(system.A)))
    dual_poles, left, _ = merged_eigenvalues(system.A.T, np.eye(len(system.A)))
    left = left[:, linear_sum_assignment(np.abs(poles[:, None] - dual_poles))[1]]
    keep = poles.imag >= -1e-12 * np.abs(poles)
    if integrated:
        keep &= (poles.real > 1e-9) | (poles.imag > 1e-6)
    order = np.flatnonzero(keep)[np.argsort(np.abs(continuous_poles(poles[keep], 1.0)))]
    seen = _strengths(system, poles, right, order)
    return poles[order], seen, _strengths(system.dual, poles, left, order)


def continuous_poles(poles: ComplexArray, step: float) -> ComplexArray:
    """``log(z) / step``, with a pure delay taken as a very fast decay."""
    return np.log(np.where(np.abs(poles) > 1e-16, poles, 1e-16).astype(complex)) / step


def _strengths(
    system: Matrices, poles: ComplexArray, vectors: ComplexArray, order: np.ndarray
) -> Array:
    """The unobservable poles are the zeros of the system without its inputs."""
    A, B, C, D = system
    hidden = inverse_of(Matrices(A, B[:, :0], C, D[:, :0])).zeros
    strength = np.linalg.norm(C @ vectors, axis=0) / np.sqrt(np.abs(1 - np.abs(poles)) + 1e-6)
    strength = np.maximum(strength, np.finfo(float).tiny)
    strength[linear_sum_assignment(np.abs(hidden[:, None] - poles))[1]] = 0
    strength = strength[order]
    return strength / np.median(strength[strength > 0]) if strength.any() else strength
