"""Cutting the stretch about each detection out of a stream, of which no more is kept."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from structkf._values import Array
from structkf.estimation.inference.transient.events import AFTER, BEFORE
from structkf.estimation.monitoring.detector import BLOCK, WARM_UP, Detector
from structkf.record import Record

FALSE_ALARMS = 1 / 3600  # detections a second in noise, which the estimator then turns down
LEAD, BRIEF, WHOLE = 72, 160, 1024
"""Rows before an onset, which show the state. Rows after it that size a hit on a calibrated model,
and that teach a model."""

_MOST_JOINED = 4  # onsets in one cut


@dataclass(frozen=True, eq=False)
class Cut:
    """``rows`` hold the time and then the channels, from the stream's sample ``first`` on.

    ``onsets`` are the detections in it, and up to ``brief`` it has enough for a calibrated
    model. Both count its own rows.
    """

    rows: Array
    rate: float
    first: int
    onsets: Sequence[int]
    brief: int

    @property
    def onset(self) -> int:
        """The first detection."""
        return self.onsets[0]

    @property
    def time(self) -> float:
        """Of the onset, in s."""
        return float(self.rows[self.onset, 0])

    def record(self, *, whole: bool) -> Record:
        """The channels, all of it or the brief part."""
        rows = self.rows if whole else self.rows[: self.brief]
        return Record(rows[:, 1:], self.rate, start=float(rows[0, 0]))

    @property
    def mark(self) -> tuple[float, float]:
        """The time and the size of its largest reading, by which it is known if it comes again."""
        rows = self.rows[self.onset : self.brief]
        sizes = np.nan_to_num(np.abs(rows[:, 1:])).max(axis=1)
        return float(rows[sizes.argmax(), 0]), float(sizes.max())

    def holds(self, time: float, size: float) -> bool:
        """Whether it has this mark."""
        if not self.rows[0, 0] <= time <= self.rows[-1, 0]:
            return False
        rows = self.rows[max(self.onset - BEFORE // 2, 0) : self.brief]
        near = np.abs(np.rint((rows[:, 0] - time) * self.rate)) <= 1  # its sample, or a neighbour
        return bool((np.abs(rows[near, 1:]) == size).any())


class Cutter:
    """For an unbroken run of samples at one ``rate``, from the stream's sample ``first`` on.

    The detector hears the first ``sensors`` channels, as means of ``every`` samples. Nothing is
    cut before the sample ``wanted``.
    """

    def __init__(
        self, sensors: int, modes: int, rate: float, every: int, first: int, wanted: int
    ) -> None:
        self.rate, self.every, self._sensors, self._wanted = rate, every, sensors, wanted
        self._detector = Detector(sensors, modes, min(FALSE_ALARMS * every / rate, 0.5))
        self._pieces: list[Array] = []
        self._onsets: list[int] = []
        self._first = self._judged = self._end = first

    @property
    def settled(self) -> int:
        """The sample before which no later cut has a hit."""
        return min([self._judged, *self._onsets]) - AFTER * self.every

    def push(self, rows: Array) -> Iterator[Cut]:
        """The cuts that these (samples, time and channels) complete."""
        size = BLOCK * self.every
        self._pieces.append(rows)
        self._end += len(rows)
        while self._end - self._judged >= size:
            self._judge(size)
            while self._onsets and self._judged >= self._last() + WHOLE * self.every:
                yield self._cut()
            keep = min([self._judged, *self._onsets]) - LEAD * self.every
            if keep > self._first:
                self._pieces, self._first = [self._rows(keep, self._end)], keep

    def finish(self) -> Iterator[Cut]:
        """Those that the end of the run leaves short."""
        if (left := (self._end - self._judged) // self.every) >= BEFORE:
            self._judge(left * self.every)
        while self._onsets:
            yield self._cut()

    def _judge(self, size: int) -> None:
        start, self._judged = self._judged, self._judged + size
        if start < self._wanted - WARM_UP * self.every:
            return
        block = self._rows(start, self._judged)[:, 1 : 1 + self._sensors]
        found = self._detector.onsets(block.reshape(-1, self.every, self._sensors).mean(axis=1))
        onsets = (start + row * self.every for row in found)
        self._onsets += [onset for onset in onsets if onset >= self._wanted]

    def _last(self) -> int:
        """The last onset that follows the first too closely to have a cut of its own."""
        last, *later = self._onsets[:_MOST_JOINED]
        for onset in later:
            last = onset if onset - last < (BRIEF + BEFORE) * self.every else last
        return last

    def _cut(self) -> Cut:
        onset, last, every = self._onsets[0], self._last(), self.every
        first = max(onset - LEAD * every, self._first)
        own = [each - first for each in self._onsets if each <= last]
        del self._onsets[: len(own)]
        stop = min([last + WHOLE * every, self._end, *(x - BEFORE * every for x in self._onsets)])
        brief = min(last + BRIEF * every, stop)
        return Cut(self._rows(first, stop).copy(), self.rate, first, own, brief - first)

    def _rows(self, start: int, stop: int) -> Array:
        if len(self._pieces) > 1:
            self._pieces = [np.vstack(self._pieces)]
        return self._pieces[0][start - self._first : stop - self._first]
