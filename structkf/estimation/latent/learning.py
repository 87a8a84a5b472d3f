"""Learning the prior, the noise and the model's error from the record, by marginal likelihood."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from structkf._values import Array
from structkf.estimation.latent.atoms import Atoms, Envelopes
from structkf.estimation.latent.blocks import Blocks
from structkf.estimation.latent.envelopes import updated
from structkf.estimation.latent.mismatch import Mismatch
from structkf.estimation.latent.noise import block_noise
from structkf.estimation.latent.smoother import Posterior, smooth

PRICE = 2.0


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """One choice of all the variances, and the posterior that follows from it."""

    blocks: Blocks
    envelopes: Envelopes
    mismatch: Mismatch
    least_noise: Array
    leverage: Array
    adaptive: bool = True

    @cached_property
    def atoms(self) -> Atoms:
        """The pulses of the prior."""
        return Atoms.of(self.envelopes, len(self.blocks.readings))

    @cached_property
    def posterior(self) -> Posterior:
        """The smoother's result."""
        return smooth(self.blocks, self.atoms, self.mismatch.disturbances(self.blocks))

    @cached_property
    def fitted(self) -> Array:
        """The response that the posterior gives the sensors."""
        return self.blocks.fitted(self.posterior.states, self.posterior.forces)

    def improved(self, price: float = PRICE) -> "Hypothesis":
        """One step of every variance towards greater evidence."""
        blocks, posterior = self.blocks, self.posterior
        noise, loudness = self._noise()
        if np.abs(np.log(noise / blocks.noise)).max() > 0.05:
            blocks = replace(blocks, noise=noise)
        envelopes = self.envelopes
        if self.adaptive:
            envelopes = updated(envelopes, self.atoms, posterior.atoms, price)
        mismatch = self.mismatch.updated(self.blocks, posterior, loudness)
        return replace(self, blocks=blocks, envelopes=envelopes, mismatch=mismatch)

    def converged(self, passes: int) -> "Hypothesis":
        """Improved until the force stops changing, or for at most this many passes."""
        last = self
        for done in range(passes):
            new = last.improved()
            change = np.sum((new.fitted - last.fitted) ** 2 / new.blocks.noise)
            freedom = new.posterior.atoms.explained.sum()
            dropped = 1 - (len(new.atoms.start) + 1) / (len(last.atoms.start) + 1)
            last = new
            if done > 1 and change < 0.05 * freedom + 0.2 and dropped <= 0.03:
                break
        return last

    def _noise(self) -> tuple[Array, Array]:
        blocks, atoms, posterior = self.blocks, self.atoms, self.posterior
        residual = blocks.cut(blocks.readings - self.fitted, np.nan)
        seen = np.isfinite(residual).sum(axis=1)
        home = np.clip((atoms.start + atoms.length // 2) // blocks.length, 0, blocks.count - 1)
        used = np.bincount(home, posterior.atoms.explained, minlength=blocks.count)
        used = used + posterior.jumps.explained.sum(axis=1)
        freedom = np.maximum(seen - used[:, None] * self.leverage, 0.2 * seen)
        return block_noise(np.nansum(residual**2, axis=1), freedom, blocks.noise, self.least_noise)
