"""Corrections of the model itself, from what one pass of the smoother had to leave to chance."""

from dataclasses import replace

import numpy as np

from structkf._values import Array
from structkf.estimation.latent.blocks import Blocks, derivative
from structkf.estimation.latent.modes import Modes
from structkf.estimation.latent.smoother import Disturbances, Posterior


def refitted(
    blocks: Blocks, disturbances: Disturbances, posterior: Posterior, residual: Array
) -> Modes:
    """The modes with better poles and residual flexibilities; the same object if none changed."""
    modes = blocks.modes
    poles = _poles(blocks, disturbances, posterior)
    flexibility = modes.flexibility
    if modes.truncated:
        flexibility = _flexibility(blocks, disturbances.loudness, posterior, residual)
    if (poles == modes.poles).all() and (flexibility == modes.flexibility).all():
        return modes
    return replace(modes.with_poles(poles), flexibility=flexibility)


def _poles(blocks: Blocks, disturbances: Disturbances, posterior: Posterior) -> np.ndarray:
    """Each pole moved by the part of its mode's jumps that repeats from block to block.

    Modes that overlap are left alone. In an identified model they often nearly cancel, and moving
    one of them would undo that.
    """
    modes, jumps = blocks.modes, posterior.jumps
    after = modes.amplitudes(posterior.states)[1:]
    before = after - modes.amplitudes(jumps.mean * np.sqrt(disturbances.variance))[1:]
    size = (np.abs(after) ** 2 + np.abs(before) ** 2) / 2
    size += 1e-30 * size.max(axis=0, initial=0) + 1e-200
    turn = after * before.conj() / size
    change = (np.abs(after) ** 2 - np.abs(before) ** 2) / (2 * size) + 1j * np.angle(turn) * abs(
        turn
    )
    weight = np.maximum(jumps.explained[1:, : len(modes.poles)], 0) ** 2
    step = (weight * change).sum(axis=0) / (weight.sum(axis=0) + 1)
    scatter = (weight**2 * np.abs(change - step) ** 2).sum(axis=0) / (weight.sum(axis=0) + 1) ** 2
    width = 1 - np.abs(modes.poles)
    gap = np.abs(modes.poles[:, None] - modes.poles) + 2 * np.eye(len(width))
    alone = (gap > width[:, None] + width).all(axis=1)
    moved = modes.poles * np.exp(step / blocks.length)
    moved /= np.maximum(np.abs(moved), 1)
    return np.where(
        alone & modes.oscillating & (np.abs(step) ** 2 > 6.0 * scatter), moved, modes.poles
    )


def _flexibility(blocks: Blocks, loudness: Array, posterior: Posterior, residual: Array) -> Array:
    """The static share of the modes left out, by regression of the residual on the forces.

    James and Stein's factor keeps it at zero for a load that gives no sign of it.
    """
    modes = blocks.modes
    inputs = np.hstack([posterior.forces, blocks.known])
    weights = np.repeat(loudness, np.diff(blocks.octaves), axis=1)[..., None] ** -0.5
    r = np.concatenate(weights * blocks.cosines(residual))
    flexibility, information = modes.flexibility.copy(), np.zeros_like(modes.flexibility)
    for order in set(modes.orders.tolist()) - {-1}:
        rows = modes.orders == order
        R = np.concatenate(weights * blocks.cosines(derivative(inputs, order)))
        size = np.linalg.norm(R, axis=0)
        unit = np.where(size > 0, size, 1.0)
        flexibility[rows] += np.linalg.lstsq(R / unit, r[:, rows], rcond=1e-3)[0].T / unit
        information[rows] = size**2 / blocks.noise[rows, None]
    significance = (information * flexibility**2).sum(axis=0)
    chance = len(flexibility) + 4 * np.sqrt(2 * len(flexibility))
    flexibility *= 1 - chance / np.maximum(significance, chance)
    worthwhile = (information * (flexibility - modes.flexibility) ** 2).sum() > len(flexibility)
    return flexibility if worthwhile else modes.flexibility
