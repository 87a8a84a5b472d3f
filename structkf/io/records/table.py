"""What every format's reader hands over: columns of numbers, before time is made sense of."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from structkf._values import Array
from structkf.diagnostics import Diagnostic
from structkf.errors import InputError

MAX_CHANNELS = 10_000
MAX_SAMPLES = 200_000_000
MAX_VALUES = 250_000_000
"""The most samples times channels that are held in memory at once."""

BLOCK_VALUES = 1_000_000


class NotARecordError(InputError):
    """The file may be sound, but what it holds is no time record."""


class FrequencyResponsesError(NotARecordError):
    """The file holds frequency responses, which have a reader of their own."""


@dataclass
class Notes:
    """What a reader guessed, by the name of the option that overrides it, and what it mended."""

    guesses: dict[str, Any] = field(default_factory=dict)
    diagnostics: list[Diagnostic] = field(default_factory=list)
    if_untimed: str = ""
    """A warning that is due only where no time column shows whether samples were lost."""
    if_no_rate: str = ""
    """A warning that is due only where the record gets no rate at all."""
    stated_count: int = 0
    """How many points a header says that there are."""

    def warn(self, code: str, message: str) -> None:
        """Keep ``message``, once, however often the file is passed over."""
        if (found := Diagnostic.of(code, message)) not in self.diagnostics:
            self.diagnostics.append(found)


@dataclass(frozen=True)
class Timing:
    """A rate in Hz, the time of the first sample in seconds, and where the rate came from."""

    rate: float | None = None
    start: float = 0.0
    source: str = ""


@dataclass(frozen=True)
class Table:
    """Columns that ``blocks()`` yields afresh, a few rows at a time, at each call.

    A column that has no name has the name "". ``unit_sources`` says where in the file each unit
    stands. ``timing`` is what the file's header states.
    """

    blocks: Callable[[], Iterable[Array]]
    names: Sequence[str]
    units: Sequence[str]
    unit_sources: Sequence[str]
    timing: Timing = Timing()
    may_hold_time: bool = True

    def only(self, columns: list[int]) -> "Table":
        """The table of these columns."""
        return replace(
            self,
            blocks=lambda: (block[:, columns] for block in self.blocks()),
            names=[self.names[i] for i in columns],
            units=[self.units[i] for i in columns],
            unit_sources=[self.unit_sources[i] for i in columns],
        )


def require_size(samples: int, channels: int, *, in_memory: bool = True) -> None:
    """Refuse a record past the limits, before any memory is set aside for it."""
    if channels > MAX_CHANNELS:
        raise InputError(f"It has {channels:,} channels, and the limit is {MAX_CHANNELS:,}.")
    if samples > MAX_SAMPLES:
        raise InputError(f"It has {samples:,} samples or more, and the limit is {MAX_SAMPLES:,}.")
    if in_memory:
        require_values(samples * channels)


def require_values(count: int) -> None:
    """Refuse more numbers than may be held in memory at once."""
    if count > MAX_VALUES:
        raise InputError(
            f"It has {count:,} values or more, and the limit for reading at once is "
            f"{MAX_VALUES:,}. Read it in chunks, from a text, NPY or HDF5 file."
        )


def row_ranges(samples: int, channels: int) -> Iterator[slice]:
    """Slices that cut an array into blocks of a few megabytes."""
    require_size(samples, channels, in_memory=False)
    rows = BLOCK_VALUES // max(channels, 1)
    return (slice(first, min(first + rows, samples)) for first in range(0, samples, rows))
