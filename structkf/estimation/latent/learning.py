"""Learning the prior, the noise and the model's error from the record, by marginal likelihood."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from structkf._values import Array
from structkf.estimation.latent.atoms import Atoms, Band, Envelopes
from structkf.estimation.latent.blocks import Blocks
from structkf.estimation.latent.envelopes import rescaled, updated
from structkf.estimation.latent.mismatch import Mismatch
from structkf.estimation.latent.noise import local_noise
from structkf.estimation.latent.refit import refitted
from structkf.estimation.latent.smoother import Disturbances, Posterior, smooth

PRICE = 2.0
POOR_FIT = 0.2  # a misfit above this makes the result doubtful


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """One choice of all the variances, and the posterior that follows from it."""

    blocks: Blocks
    envelopes: Envelopes
    mismatch: Mismatch
    least_noise: Array
    leverage: Array
    learned: Literal["envelopes", "sizes", "nothing"] = "envelopes"  # of the force's prior
    passes: int = 0

    @cached_property
    def atoms(self) -> Atoms:
        """The pulses of the prior."""
        return Atoms.of(self.envelopes, len(self.blocks.readings))

    @cached_property
    def disturbances(self) -> Disturbances:
        """The variances of all that is not force."""
        return self.mismatch.disturbances(self.blocks)

    @cached_property
    def posterior(self) -> Posterior:
        """The smoother's result."""
        return smooth(self.blocks, self.atoms, self.disturbances)

    @cached_property
    def fitted(self) -> Array:
        """The response that the posterior gives the sensors."""
        states, truncation = self.posterior.states, self.disturbances.truncation
        fitted = self.blocks.fitted(states, self.posterior.forces)
        return fitted + truncation.response(states) if truncation else fitted

    @property
    def freedom(self) -> float:
        """The number of the force's amplitudes that the record determines."""
        return float(self.posterior.atoms.explained.sum())

    @cached_property
    def shares(self) -> dict[Band, Array]:
        """The same number for each centre of each band."""
        return self.atoms.totals(self.posterior.atoms.explained, self.envelopes)

    @property
    def main_band(self) -> Band:
        """The band whose pulses the record determines most."""
        return max(self.shares, key=lambda band: self.shares[band].sum(), default=Band(0, 4))

    @cached_property
    def misfit(self) -> float:
        """The rms of the residual that noise does not account for, over that of the readings."""
        blocks = self.blocks
        residual = blocks.cosines((blocks.readings - self.fitted) / np.sqrt(blocks.noise))
        loud = self.mismatch.loudness.repeat(np.diff(blocks.octaves), axis=1) > 1
        loud[:, :2] = False  # the sensors' drift
        excess = np.sum((residual[loud] ** 2).mean(axis=1) - 1)
        total = len(blocks.readings) * np.mean(np.nanvar(blocks.readings, axis=0) / blocks.noise)
        return float(np.sqrt(np.clip(excess / total, 0, 1)))

    def improved(self, price: float = PRICE) -> "Hypothesis":
        """One step of every variance, and of the model, towards greater evidence."""
        blocks, posterior, atoms, envelopes = (
            self.blocks,
            self.posterior,
            self.atoms,
            self.envelopes,
        )
        noise, loudness = self._noise()
        modes = refitted(blocks, self.disturbances, posterior)
        if modes is not blocks.modes or np.abs(np.log(noise / blocks.noise)).max() > 0.05:
            blocks = replace(blocks, modes=modes, noise=noise)
        if self.learned == "sizes":
            envelopes = rescaled(envelopes, atoms, posterior.atoms)
        if self.learned == "envelopes":
            # Model error overstates the evidence, however well its level is allowed for.
            weed = self.passes >= 2 and price > 0
            doubt = min(np.log10(self.mismatch.loudness.max()) / 3, 1) * 2
            envelopes = updated(envelopes, atoms, posterior.atoms, price * (1 + doubt), weed=weed)
        mismatch = self.mismatch.updated(self.blocks, posterior, loudness)
        return replace(
            self, blocks=blocks, envelopes=envelopes, mismatch=mismatch, passes=self.passes + 1
        )

    def towards(self, other: "Hypothesis") -> "Hypothesis":
        """A careful step to a hypothesis that went too far: no variance falls by much."""
        envelopes = {
            band: np.maximum(variance / 4, other.envelopes.get(band, 0.0))
            for band, variance in self.envelopes.items()
        }
        old, new = self.mismatch, other.mismatch
        initial, slip = np.maximum(old.initial / 4, new.initial), np.maximum(old.slip / 4, new.slip)
        blocks = replace(self.blocks, noise=other.blocks.noise)
        mismatch = replace(new, initial=initial, slip=slip)
        return replace(other, blocks=blocks, envelopes=envelopes, mismatch=mismatch)

    def converged(self, passes: int) -> "Hypothesis":
        """Improved until the evidence stops rising, or for at most this many passes."""
        last = self
        for _ in range(passes):
            new = last.improved()
            fall = last.posterior.log_likelihood - new.posterior.log_likelihood
            if last.passes and fall > 50 + last.freedom:
                new = last.towards(new)
            dropped = 1 - (len(new.atoms.start) + 1) / (len(last.atoms.start) + 1)
            # Adaptive envelopes keep trading evidence among their many variances; a few settle.
            slack = 0.05 * new.freedom + 2 if self.learned == "envelopes" else 0.5
            if new.passes > 3 and abs(fall) < slack and dropped <= 0.1:
                return new
            last = new
        return last

    def _noise(self) -> tuple[Array, Array]:
        blocks, loudness = self.blocks, self.mismatch.loudness
        used = (self._consumed() / np.diff(blocks.octaves))[..., None] * self.leverage
        return local_noise(
            blocks,
            blocks.readings - self.fitted,
            used,
            loudness,
            self.least_noise,
            self.mismatch.loudest,
        )

    def _consumed(self) -> Array:
        """Roughly, the degrees of freedom that the posterior took from each block and octave."""
        blocks, modes = self.blocks, self.blocks.modes
        edges = blocks.octaves / (2 * blocks.length)  # in cycles a sample
        turns = np.abs(np.angle(modes.poles[modes.owners, None])) / (2 * np.pi)
        forced = np.zeros((blocks.count, len(edges) - 1))
        for band, share in self.shares.items():
            home = np.clip(band.centres(len(blocks.readings)) // blocks.length, 0, blocks.count - 1)
            low = max(band.frequency - 0.25 / band.spacing, 0)
            octaves = np.diff(np.clip(2 * band.spacing * (edges - low), 0, 1))
            forced += np.outer(np.bincount(home, share, minlength=blocks.count), octaves)
        # Where wider pulses have filled an octave, the narrower ones can only serve those above.
        for k, room in enumerate(blocks.loads * np.diff(blocks.octaves)[:-1]):
            excess = np.maximum(forced[:, k] - room, 0)
            forced[:, k : k + 2] += np.outer(excess, [-1, 1])
        return forced + self.posterior.jumps.explained @ np.diff(1.0 * (edges > turns))
