"""Leave one sensor out: does the rest of the layout predict it, and if not, what is wrong?

At each frequency ``Y = H U``, so with more sensors than forces the others fix ``U`` and predict the
one left out. Spectra are taken under an exponential window, as ``H U_estimated`` plus the residual,
which is free of offsets and of motion from before the window.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from structkf._values import Array, ComplexArray
from structkf.channels import Sensor
from structkf.diagnostics import Diagnostic
from structkf.statespace.system import StateSpace

_WINDOW, _DECAY, _BINS = 8192, 6.0, 500
_UNIT_SLIPS = {9.80665: "g and m/s^2", 1e3: "millimetres and metres", 1e6: "microstrain and strain"}


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """Spectra ``Y`` (bins, sensors) and ``H`` (bins, sensors, forces), strongest force first.

    ``noise`` is the energy that white noise gives each column of ``Y``.
    """

    Y: ComplexArray
    H: ComplexArray
    noise: Array

    @classmethod
    def of(cls, system: StateSpace, forces: Array, residual: Array) -> "CrossValidation":
        """From the onset of the strongest force, in the bins that hold most of the response."""
        strongest = np.abs(forces[:, 0])
        onset = max(
            int(np.argmax(strongest > 0.05 * strongest.max())), int(strongest.argmax()) - 2048
        )
        start = max(0, min(onset - 64, len(forces) - 256))
        data = np.nan_to_num(np.hstack([forces, residual])[start : start + _WINDOW])
        n, m = len(data), forces.shape[1]
        spectra = np.fft.rfft(data * np.exp(-_DECAY * np.arange(n) / n)[:, None], axis=0)
        H = system.frequency_response(
            (np.arange(len(spectra)) - 0.5j * _DECAY / np.pi) / n / system.step
        )
        Y = np.einsum("fpm,fm->fp", H, spectra[:, :m]) + spectra[:, m:]
        size = np.linalg.norm(Y, axis=0)
        size[size == 0] = np.inf
        power = np.linalg.norm(Y / size, axis=1)
        bins = np.argsort(-power)[:_BINS]
        bins = bins[power[bins] >= 0.05 * power.max()]
        floor = np.median(np.abs(spectra[:, m:]) ** 2, axis=0) / np.log(2)
        return cls(Y[bins] / size, H[bins] / size[:, None], len(bins) * floor / size**2)

    def predicted(self, sensors: Sequence[int], forces: int | None = None) -> ComplexArray:
        """All sensors' spectra as these sensors predict them, with the strongest ``forces``."""
        H = self.H[:, :, :forces]
        used = H[:, sensors]
        used_h = used.conj().swapaxes(1, 2)
        normal = used_h @ used
        ridge = 1e-6 * np.einsum("fmm->m", normal).real / len(normal) + np.finfo(float).tiny
        U = np.linalg.solve(normal + np.diag(ridge), used_h @ self.Y[:, sensors, None])
        return (H @ U)[:, :, 0]

    def misfit(self, sensors: Sequence[int], forces: int | None = None) -> float:
        """How far these sensors disagree among themselves, from 0 to about 1."""
        Y = self.Y[:, sensors]
        left = np.linalg.norm(Y - self.predicted(sensors, forces)[:, sensors]) ** 2
        spare = 1 - self.H[:, :, :forces].shape[2] / len(sensors)
        return float(np.sqrt(left / spare / max(np.linalg.norm(Y) ** 2, np.finfo(float).tiny)))

    def excess(self) -> float:
        """The misfit of all sensors, less the part that their noise accounts for."""
        noise = self.noise.sum() / max(np.linalg.norm(self.Y) ** 2, np.finfo(float).tiny)
        return float(np.sqrt(max(self.misfit(range(len(self.noise))) ** 2 - noise, 0.0)))

    def left_out_misfits(self) -> Array | None:
        """Each sensor's relative error when the others predict it; None without one to spare."""
        _, p, m = self.H.shape
        if p <= m:
            return None
        errors = [self.Y[:, i] - self.predicted(_others(p, i))[:, i] for i in range(p)]
        size = np.linalg.norm(self.Y, axis=0)
        return np.linalg.norm(errors, axis=1) / np.where(size > 0, size, np.inf)

    def suspect(self, sensors: Sequence[Sensor]) -> tuple[int, Diagnostic] | None:
        """The one sensor without which the others agree, and what its fault looks like."""
        _, p, m = self.H.shape
        # A faulty sensor can call up forces that were not there, so fewer are tried first.
        for forces in range(1, min(m, p - 2, 4) + 1):
            without = np.array([self.misfit(_others(p, i), forces) for i in range(p)])
            i = int(without.argmin())
            predicted = self.predicted(_others(p, i), forces)[:, i]
            error = np.linalg.norm(self.Y[:, i] - predicted) / np.linalg.norm(self.Y[:, i] + 1e-300)
            if without[i] < 0.4 * np.delete(without, i).min() and error > max(0.25, 4 * without[i]):
                return i, sensor_fault(sensors[i], self.Y[:, i], predicted, without[i])
        return None


def _others(count: int, left_out: int) -> list[int]:
    return [i for i in range(count) if i != left_out]


def sensor_fault(
    sensor: Sensor, read: ComplexArray, predicted: ComplexArray, scatter: float
) -> Diagnostic:
    """What is wrong with a sensor, given what the others predict within a relative ``scatter``."""
    if not predicted.any():
        return Diagnostic.of(
            "sensor-misplaced",
            f"{sensor.title} reads a signal where the model has none. Check its place.",
        )
    gain = np.vdot(predicted, read).real / np.vdot(predicted, predicted).real
    likeness = abs(gain) * np.linalg.norm(predicted) / np.linalg.norm(read)
    if likeness < 0.2 and np.linalg.norm(read) < 0.3 * np.linalg.norm(predicted):
        return Diagnostic.of(
            "sensor-dead", f"{sensor.title} seems dead: it reads noise where the others see motion."
        )
    if 1 - likeness**2 > max(0.02, (3 * scatter) ** 2):
        return misplaced(sensor)
    faults = ["is reversed: it reads the opposite of what the others predict"] if gain < 0 else []
    ratio = max(abs(gain), 1 / abs(gain))
    if ratio > 1.25 or not faults:
        slips = [name for size, name in _UNIT_SLIPS.items() if abs(np.log(ratio / size)) < 0.2]
        cause = f"unit error between {slips[0]}" if slips else "unit error or wrong sensitivity"
        faults.append(f"reads {abs(gain):.3g} times what the others predict: a likely {cause}")
    remedy = "its direction" if gain < 0 else "its unit and sensitivity"
    code = "sensor-reversed" if gain < 0 else "sensor-scale"
    return Diagnostic.of(code, f"{sensor.title} {', and '.join(faults)}. Check {remedy}.")


def misplaced(sensor: Sensor) -> Diagnostic:
    """That a sensor reads something other than the motion at its place."""
    return Diagnostic.of(
        "sensor-misplaced",
        f"{sensor.title} disagrees with the other sensors, and may be misplaced, loose or on "
        "the wrong channel. Check where it is and which way it points.",
    )
