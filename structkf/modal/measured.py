"""A model identified from records in which the force was measured."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from structkf._values import Array, ComplexArray
from structkf.channels import Channel, Load, Sensor
from structkf.errors import InputError, suggest
from structkf.fem.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Transfer:
    """The path from one force to all sensors, in the z-domain of the calibration.

    ``H(z) = direct + sum over j of residues[:, j] / (z - poles[j])``, where a pole with a positive
    imaginary part brings its conjugate term. ``errors`` is each sensor's relative
    misfit on the calibration records, and ``band`` the range in Hz that they excited.
    ``held_out_errors`` is the same misfit on lines left out of the fit, where it is known.
    """

    poles: ComplexArray
    residues: ComplexArray
    direct: Array
    errors: Array
    band: tuple[float, float]
    held_out_errors: Array | None = None

    def response(self, z: ComplexArray) -> ComplexArray:
        """``H(z)``, (len(z), sensors).

        Args:
            z: Points of the z plane, (lines,): ``exp(2 pi i f step)`` at the frequency ``f``.

        Returns:
            The complex responses, (lines, sensors).
        """
        poles, residues = self.poles, self.residues.T
        conjugates = (poles.imag > 0) / (z[:, None] - poles.conj())
        return self.direct + 1 / (z[:, None] - poles) @ residues + conjugates @ residues.conj()


@dataclass(frozen=True, eq=False)
class MeasuredModel:
    """Complex modes and a direct term from each calibrated force to the sensors.

    Attributes:
        sensors: Those of the calibration.
        forces: The calibrated forces.
        transfers: One for each force. Those that were identified together have the same poles.
        step: The time between samples, in seconds.
        mesh: What a located hit is drawn on, in the coordinates of the forces. By default it is a
            triangulation of their points.
    """

    sensors: Sequence[Sensor]
    forces: Sequence[Load]
    transfers: Sequence[Transfer]
    step: float
    mesh: Mesh | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.mesh, Mesh | None):
            raise InputError(
                f"The mesh must be a Mesh, not a {type(self.mesh).__name__}. Use read_mesh."
            )

    @property
    def frequencies(self) -> Array:
        """The natural frequencies in Hz, ascending. A pole that forces share is listed once."""
        return np.abs(self._modes) / (2 * np.pi)

    @property
    def damping_ratios(self) -> Array:
        """The damping ratio at each of ``frequencies``."""
        return -self._modes.real / np.abs(self._modes)

    def index(self, channel: Channel) -> int:
        """Which of the calibrated sensors or forces has this one's name."""
        names = [c.name for c in (self.sensors if isinstance(channel, Sensor) else self.forces)]
        if channel.name not in names:
            raise InputError(
                f"{channel.title} was not in the calibration, and a measured model knows no other "
                f"points. {suggest(channel.name, names)}"
            )
        index = names.index(channel.name)
        if isinstance(channel, Sensor) and channel.quantity != (
            own := self.sensors[index].quantity
        ):
            raise InputError(
                f"{channel.title} asks for {channel.quantity}, but was calibrated for {own}. A "
                "measured model gives each channel only as it was measured."
            )
        return index

    @property
    def _modes(self) -> ComplexArray:
        z = np.unique(np.concatenate([transfer.poles for transfer in self.transfers]))
        s = np.log(z[z.imag > 0]) / self.step
        return s[np.argsort(np.abs(s))]


def sharing_poles(transfers: Sequence[Transfer]) -> list[list[int]]:
    """The indices of the transfers, in groups that have the same poles."""
    groups: dict[bytes, list[int]] = {}
    for index, transfer in enumerate(transfers):
        groups.setdefault(transfer.poles.tobytes(), []).append(index)
    return list(groups.values())
