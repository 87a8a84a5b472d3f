"""A record with its model, and the first guesses that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from structkf._values import Array, ComplexArray
from structkf.estimation.latent.atoms import Atoms, Envelopes
from structkf.estimation.latent.blocks import Blocks
from structkf.estimation.latent.candidates import choose_loads
from structkf.estimation.latent.learning import Hypothesis
from structkf.estimation.latent.memory import require_memory
from structkf.estimation.latent.mismatch import Mismatch
from structkf.estimation.latent.modes import Modes
from structkf.estimation.latent.noise import (
    first_local_noise,
    leverage,
    noise_floor,
    residual_noise,
    starts_at_rest,
)
from structkf.estimation.latent.spectral import Spectra, SteadyFit


@dataclass(frozen=True, eq=False)
class Problem:
    """Readings, NaN where missing, of ``modes`` whose last inputs are ``known``."""

    modes: Modes
    readings: Array
    known: Array
    start: ComplexArray
    least_noise: Array
    step: float
    highest: float  # the force's frequency, in cycles a sample

    @property
    def unknown(self) -> list[int]:
        """The inputs to estimate."""
        return list(range(self.modes.B.shape[1] - self.known.shape[1]))

    def steady_fit(self, *, choose: bool) -> SteadyFit:
        """The fit in the frequency domain, by all unknown inputs or by a choice of them."""
        y, modes = self._unexplained(), self.modes.driven_by(self.unknown)
        noise = np.maximum(noise_floor(y), self.least_noise)
        spectra = Spectra(modes, y, noise, starts_at_rest(y, noise), self.highest)
        fit = choose_loads(spectra) if choose else SteadyFit.of(spectra, self.unknown)
        for _ in range(3):
            noise = np.maximum(residual_noise(fit), self.least_noise)
            if np.abs(np.log(noise / fit.spectra.noise)).max() < 0.2:
                break
            fit = SteadyFit.of(replace(spectra, noise=noise), fit.loads)
        return fit

    def hypothesis(self, fit: SteadyFit, envelopes: Envelopes, *, zeroed: bool) -> Hypothesis:
        """Where learning starts, for the loads of ``fit``. ``zeroed`` gauges have no offset."""
        samples, sensors = self.readings.shape
        atoms = Atoms.of(envelopes, samples)
        length = _block_length(self.modes.driven_by(fit.loads), atoms)
        blocks = self._blocks(fit.loads, fit.spectra.noise, length)
        fronts = len(blocks.modes.owners) + atoms.counts(length)
        require_memory(samples, sensors=sensors, factors=3 * float(fronts @ fronts))
        noise, loudness = first_local_noise(blocks, fit, self.least_noise)
        blocks = replace(blocks, noise=noise)
        mismatch = Mismatch.assumed(blocks, fit.spectra.at_rest, zeroed, loudness)
        return Hypothesis(blocks, envelopes, mismatch, self.least_noise, leverage(blocks, fit))

    def corrected(self, hypothesis: Hypothesis) -> "Problem":
        """With the poles that were learned; itself unless one moved by a fair part of its width."""
        poles = hypothesis.blocks.modes.poles[: len(self.modes.poles)]
        width = 1 - np.abs(poles) + 1 / len(self.readings)
        if (np.abs(poles - self.modes.poles) < 0.1 * width).all():
            return self
        return replace(self, modes=self.modes.with_poles(poles))

    def _blocks(self, loads: Sequence[int], noise: Array, length: int) -> Blocks:
        """The problem as the smoother takes it, with these unknown inputs alone."""
        known = range(len(self.unknown), self.modes.B.shape[1])
        modes = self.modes.driven_by([*loads, *known]).with_constants()
        start = modes.coordinates(np.pad(self.start, (0, len(modes.poles) - len(self.start))))
        return Blocks(modes, self.readings, noise, length, self.known, start)

    def _unexplained(self) -> Array:
        """The readings less the known inputs' response, with their gaps bridged by lines."""
        y, samples = self.readings, np.arange(len(self.readings))
        if self.known.size:
            blocks = self._blocks([], np.ones(y.shape[1]), 64)
            states = [blocks.start]
            for drive in blocks.drive[:-1]:
                states.append(blocks.transition @ states[-1] + drive)
            y = y - blocks.fitted(np.array(states), y[:, :0])
        return np.column_stack([np.interp(samples, samples[c == c], c[c == c]) for c in y.T])


def _block_length(modes: Modes, atoms: Atoms) -> int:
    """The power of two that costs least: few blocks, but not too many pulses in each."""
    p, m = modes.D.shape

    def cost(length: int) -> float:
        alive = atoms.counts(length)
        front = len(modes.owners) + p + alive
        return np.sum(front**3.0 + 60**3 + alive * (m * length) ** 2 / 5)

    # A mode's jumps show its wrong pole only if there are enough of them.
    longest = max(min(256, 512 // m, atoms.samples // 12), 16)
    return min((2**k for k in range(4, longest.bit_length())), key=cost)
