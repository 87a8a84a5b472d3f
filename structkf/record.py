"""A measured record: evenly sampled channels, as the instrument saved them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from structkf._values import Array, frozen, positive, settle
from structkf.channels import Channel
from structkf.errors import InputError, suggest


@dataclass(frozen=True, eq=False)
class Record:
    """Channels on one time base.

    ``values`` is (samples, channels) in ``units``, where an empty unit means SI and NaN marks a
    missing reading. ``start`` is the time of the first sample. ``warnings`` says what a reader
    had to mend or assume.
    """

    values: Array
    sample_rate: float | None = None
    names: Sequence[str] = ()
    _: KW_ONLY
    units: Sequence[str] = ()
    start: float = 0.0
    warnings: Sequence[str] = ()

    def __post_init__(self) -> None:
        values = frozen(self.values, "A record", finite=False)
        values = values[:, None] if values.ndim == 1 else values
        if values.ndim != 2 or values.size == 0:
            raise InputError(f"A record is (samples, channels), not of shape {values.shape}.")
        count = values.shape[1]
        names = tuple(self.names) or tuple(str(i) for i in range(count))
        units = tuple(self.units) or ("",) * count
        if len(names) != count or len(units) != count:
            raise InputError(
                f"The record has {count} channels, so it needs {count} names and units."
            )
        settle(self, values=values, names=names, units=units, warnings=tuple(self.warnings))
        if self.sample_rate is not None:
            settle(self, sample_rate=positive(self.sample_rate, "The sample rate"))

    @property
    def samples(self) -> int:
        """The number of samples."""
        return len(self.values)

    @property
    def step(self) -> float:
        """The time between samples, in seconds."""
        if self.sample_rate is None:
            raise InputError("The record has no time base. Give its sample_rate.")
        return 1.0 / self.sample_rate

    @property
    def time(self) -> Array:
        """The time of each sample, in seconds."""
        return self.start + np.arange(self.samples) * self.step

    def readings(self, channels: Sequence[Channel]) -> Array:
        """The columns of these sensors or loads in SI, (samples, channels)."""
        return self.values[:, [self._column(channel) for channel in channels]]

    def _column(self, channel: Channel) -> int:
        key = channel.name if channel.channel is None else channel.channel
        if isinstance(key, int) and 0 <= key < len(self.names):
            return key
        if key in self.names:
            return self.names.index(key)
        raise InputError(
            f'{channel.title} needs the channel "{key}", which the record lacks. '
            + suggest(str(key), self.names)
        )
