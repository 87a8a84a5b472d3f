"""The histories and standard deviations that follow from a learned hypothesis."""

from dataclasses import replace

import numpy as np

from structkf._values import Array
from structkf.estimation.latent.blocks import Blocks, block_outputs, block_transition
from structkf.estimation.latent.modes import Modes
from structkf.estimation.latent.smoother import Posterior


class Spread:
    """An observer of the smoother, which gathers the variances of the forces and of ``probes``.

    ``probes`` are the same modes with other outputs, such as virtual sensors.
    """

    def __init__(self, blocks: Blocks, probes: Modes) -> None:
        self._blocks, self._rows = (
            blocks,
            block_outputs(probes.driven_by(range(blocks.loads)), blocks.length),
        )
        self._forces = np.zeros((blocks.count, blocks.length, blocks.loads))
        self._probes = np.zeros((blocks.count, blocks.length, len(probes.C)))
        self._worst: dict[str, tuple[float, int, Array, Array]] = {}

    def __call__(self, block: int, F: Array, G: Array) -> None:
        blocks, modes = self._blocks, self._blocks.modes
        n, inside = len(modes.owners), len(blocks.readings) - block * blocks.length
        self._forces[block] = (F[n:] * G[n:]).sum(axis=1).reshape(-1, blocks.length).T
        self._probes[block] = ((self._rows @ F) * (self._rows @ G)).sum(axis=-1)
        total = self._forces[block, :inside].sum(axis=1)
        sizes = (np.abs(modes.vectors) ** 2).sum(axis=0)[modes.owners]
        state = sizes @ (F[:n] * G[:n]).sum(axis=1)
        for kind, size, k in (("force", total.max(), int(total.argmax())), ("state", state, 0)):
            if kind not in self._worst or size > self._worst[kind][0]:
                self._worst[kind] = (size, k, F, G)

    @property
    def forces(self) -> Array:
        """The forces' variances, (samples, inputs)."""
        return self._joined(self._forces)

    @property
    def probes(self) -> Array:
        """The probes' variances, (samples, probes)."""
        return self._joined(self._probes)

    def worst_covariances(self) -> Array:
        """Those of ``[original state; forces]`` where the force, and the state, is least known."""
        L, m = self._blocks.length, self._blocks.loads
        modes = self._blocks.modes.driven_by(range(m))
        n = len(modes.owners)
        covariances = []
        for _, k, F, G in self._worst.values():
            before = (L * np.arange(m)[:, None] + np.arange(k)).ravel()
            rows = np.zeros((len(modes.vectors) + m, len(F)))
            state = modes.rows(modes.vectors) @ block_transition(modes, k)
            rows[: len(state), np.append(np.arange(n), n + before)] = state
            rows[len(state) + np.arange(m), n + L * np.arange(m) + k] = 1
            covariances.append(rows @ F @ (rows @ G).T)
        return np.array(covariances)

    def _joined(self, variances: Array) -> Array:
        return np.maximum(np.concatenate(variances)[: len(self._blocks.readings)], 0)


def outputs(blocks: Blocks, probes: Modes, posterior: Posterior) -> Array:
    """The (samples, outputs) history of other outputs of the same modes."""
    z, u = (
        probes.amplitudes(posterior.states),
        blocks.cut(np.hstack([posterior.forces, blocks.known])),
    )
    history = np.empty((blocks.count, blocks.length, len(probes.C)))
    rows = probes.rows(probes.C).T
    for k in range(blocks.length):
        history[:, k] = probes.coordinates(z) @ rows + u[:, k] @ probes.D.T
        z = probes.poles * z + u[:, k] @ probes.B.T
    return np.concatenate(history)[: len(blocks.readings)]


def states(blocks: Blocks, posterior: Posterior) -> Array:
    """The (samples, states) history of the original state."""
    modes = blocks.modes
    direct = np.zeros((len(modes.vectors), modes.B.shape[1]))
    return outputs(blocks, replace(modes, C=modes.vectors, D=direct), posterior)
