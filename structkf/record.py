"""A measured record: evenly sampled channels, as the instrument saved them."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from structkf._values import Array, frozen, positive, settle
from structkf.channels import Channel
from structkf.diagnostics import DERIVED, Diagnosed, Diagnostic
from structkf.errors import InputError, suggest
from structkf.units import factor_to_si


@dataclass(frozen=True, eq=False)
class Record(Diagnosed):
    """Channels on one time base.

    Args:
        values: (samples, channels), in ``units``. NaN marks a missing reading.
        sample_rate: In Hz, or None where there is no time base.
        names: One a channel. By default ``"0"``, ``"1"`` and so on.
        units: One a channel. An empty one means SI.
        start: The time of the first sample, in seconds.
        warnings: The messages of the diagnostics, but for the notes.
        diagnostics: What a reader had to mend or assume.

    Examples:
        >>> tilted = skf.Record([[0.5], [1.0]], 100, ["a"], units=["g"])
        >>> print(tilted.readings([skf.Accelerometer("a")]).round(2).T)
        [[4.9  9.81]]
    """

    values: Array
    sample_rate: float | None = None
    names: Sequence[str] = ()
    _: KW_ONLY
    units: Sequence[str] = ()
    start: float = 0.0
    warnings: Sequence[str] = DERIVED
    diagnostics: Sequence[Diagnostic] = DERIVED

    def __post_init__(self) -> None:
        super().__post_init__()
        values = self.values
        if not _is_frozen(values):
            values = frozen(values, "A record", finite=False)
        values = values[:, None] if values.ndim == 1 else values
        if values.ndim != 2 or values.size == 0:
            raise InputError(f"A record is (samples, channels), not of shape {values.shape}.")
        count = values.shape[1]
        names = tuple(map(str, self.names)) or tuple(str(i) for i in range(count))
        units = tuple(self.units) or ("",) * count
        if len(names) != count or len(units) != count:
            raise InputError(
                f"The record has {count} channels, so it needs {count} names and units."
            )
        settle(self, values=values, names=names, units=units)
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
        """The columns of these sensors or loads in SI, (samples, channels).

        Names match whatever their case and spacing. An infinite value, which is how some
        instruments mark an overload, becomes a missing reading.

        Args:
            channels: Sensors or loads.

        Returns:
            A new array.

        Raises:
            InputError: If a channel is missing, or its unit does not suit its quantity.
        """
        columns = [column_of(self, channel) for channel in channels]
        readings = self.values.take(columns, axis=1)
        readings *= [factor_to_si(c, self.units[i]) for c, i in zip(channels, columns, strict=True)]
        readings[np.isinf(readings)] = np.nan
        return readings


def column_of(record: Record, channel: Channel) -> int:
    """The column that a sensor or a load is recorded in."""
    key = channel.name if channel.channel is None else channel.channel
    return find_column(key, record.names, record.units, channel.title)


def _is_frozen(values: object) -> bool:
    """Whether nothing can change these values, so that a long record need not be copied."""
    if type(values) is not np.ndarray or values.dtype != np.float64:
        return False
    return values.flags.owndata and values.flags.c_contiguous and not values.flags.writeable


def find_column(key: str | int, names: Sequence[str], units: Sequence[str], asker: str) -> int:
    """The one column that a name or a 0-based number stands for. Errors begin with ``asker``."""
    if not isinstance(key, str):
        if 0 <= key < len(names):
            return int(key)
        raise InputError(
            f"{asker} needs column {key}, but the record has columns 0 to {len(names) - 1}."
        )
    wanted = _plain(key)
    found = [i for i, name in enumerate(names) if name == key] or [
        i for i, name in enumerate(names) if wanted in _spellings(name, units[i])
    ]
    if len(found) == 1:
        return found[0]
    if found:
        listed = " and ".join(f'"{names[i]}" (column {i})' for i in found[:5])
        raise InputError(
            f'{asker} needs the channel "{key}", which could be {listed}. '
            "Give the exact name or the column's number."
        )
    raise InputError(
        f'{asker} needs the channel "{key}", which the record lacks. ' + suggest(key, names)
    )


def _plain(name: str) -> str:
    """``name`` without case or spacing. Signs stay, since 101Z+ is not 101Z-."""
    name = unicodedata.normalize("NFKC", name).casefold().translate(str.maketrans("()", "[]"))
    # A space between digits stays too, since "a 1 2" is not "a12".
    return re.sub(r"(?<!\d) | (?!\d)", "", re.sub(r"[\s_]+", " ", name))


def _spellings(name: str, unit: str) -> set[str]:
    """A column's name with and without its unit."""
    name, unit = _plain(name), _plain(unit)
    return {name, f"{name}[{unit}]", name.removesuffix(f"[{unit}]")}
