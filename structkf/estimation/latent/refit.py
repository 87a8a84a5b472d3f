"""Correcting the poles from what one pass of the smoother had to leave to chance."""

import numpy as np

from structkf.estimation.latent.blocks import Blocks
from structkf.estimation.latent.modes import Modes
from structkf.estimation.latent.smoother import Disturbances, Posterior


def refitted(blocks: Blocks, disturbances: Disturbances, posterior: Posterior) -> Modes:
    """Each pole moved by the part of its mode's jumps that repeats from block to block.

    Modes that overlap are left alone. In an identified model they often nearly cancel, and moving
    one of them would undo that. Where none moves, the result is the very same object.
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
    matters = np.abs(step) / blocks.length > 0.01 * (width + 1 / len(blocks.readings))
    moves = alone & modes.oscillating & matters & (np.abs(step) ** 2 > 4 * scatter)
    return modes.with_poles(np.where(moves, moved, modes.poles)) if moves.any() else modes
