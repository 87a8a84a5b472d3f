"""Cutting a record into events: stretches in which a hit was heard."""

from dataclasses import dataclass

import numpy as np

from structkf._values import Array
from structkf.estimation.inference.survey import Survey
from structkf.estimation.inference.transient.onsets import find_onsets
from structkf.estimation.inference.transient.window import Window
from structkf.estimation.priors.discrepancy import TILE

BEFORE, AFTER = 16, 48
"""Samples about an onset in which the hit may act. It starts before any sensor hears it."""

_INTO_BLOCK = 6  # samples from the start of a block to the onset
_AT_REST = 1e-3  # of the power after the hit: motion before it that is too small to matter
_MOST_MERGED = 3  # onsets in one event


@dataclass(frozen=True)
class Event:
    """Hits from ``onset`` to ``last``, between the samples ``earliest`` and ``latest`` in which no
    other hit acts. ``power`` is that of the readings just after the onset, over their noise."""

    onset: int
    last: int
    earliest: int
    latest: int
    at_rest: bool
    power: float

    @property
    def span(self) -> tuple[int, int]:
        """The first sample in which a hit may act, and their number."""
        return self.onset - BEFORE, self.last - self.onset + BEFORE + AFTER

    def window(self, survey: Survey, length: int, modes: int) -> Window:
        """Up to ``length`` samples from the onset on. A moving structure's lead shows its state."""
        lead = TILE if self.at_rest else max(4 * modes // survey.readings.shape[1], length // 4)
        first = self.onset - _INTO_BLOCK
        # Before the record nothing acts, so a block may begin there.
        lead = min(lead, max(first - (self.earliest or 1 - TILE), 0))
        return Window(
            survey, first - lead // TILE * TILE, min(first + length, self.latest), self.onset
        )


def events_of(survey: Survey, modes: int, known_error: float = 0.0) -> tuple[list[Event], float]:
    """In the order of time, and the share of the record's surprise that lies outside them, where
    only a lasting load can cause it. Onsets in quick succession are one event. ``known_error`` is
    the share of a response that the model is known to miss."""
    y, groups = survey.whitened, list[list[int]]()
    onsets, surprise = find_onsets(survey, modes)
    if survey.heard:  # a detector also hears the anti-alias filter ring ahead of a loud hit
        onsets = [
            next((k for k in onsets if -BEFORE < k - h < AFTER // 2), h) for h in survey.heard
        ]
    for onset in _above_error(onsets, surprise, y, known_error):
        near = groups and onset - groups[-1][-1] < AFTER + BEFORE
        if near and onset - groups[-1][0] < _MOST_MERGED * AFTER:
            groups[-1].append(onset)
        else:
            groups.append([onset])
    events, inputs = list[Event](), np.abs(survey.inputs)
    driven = (inputs[:BEFORE].max(axis=0) > 0.1 * inputs.max(axis=0)).any()
    for number, (onset, *rest) in enumerate(groups):
        earliest = events[-1].last + AFTER // 2 if events else 0
        latest = groups[number + 1][0] - BEFORE // 2 if number + 1 < len(groups) else len(y)
        before = y[max(onset - 4 * BEFORE, earliest) : max(onset - BEFORE // 2, 2)]
        if survey.modelled < 1 and onset < BEFORE:
            # An anti-alias filter rings at half the sample rate ahead of a sharp hit.
            before = (y[:1] + 2 * y[1:2] + y[2:3]) / 4
        centre = before.mean(axis=0) if len(before) >= BEFORE // 2 else 0.0
        power = float(np.mean((y[onset : onset + AFTER] - centre) ** 2))
        at_rest = len(before) > 0 and np.mean((before - centre) ** 2) < 2 + _AT_REST * power
        # The start of a record looks like a hit if it is in motion, or if a known load sets in.
        if onset >= BEFORE or (at_rest and not driven):
            last = rest[-1] if rest and rest[-1] - onset > AFTER // 2 else onset
            events.append(Event(onset, last, earliest, latest, bool(at_rest), power))
    total = surprise.sum()
    for event in events:  # the sensors take a while to hear every mode
        surprise[max(event.onset - BEFORE, 0) : event.last + AFTER + 2 * modes // y.shape[1]] = 0
    return events, float(surprise.sum() / total) if total else 0.0


def _above_error(onsets: list[int], surprise: Array, y: Array, error: float) -> list[int]:
    """Without the rattles whose response would be lost in the ``error`` of the ringing about them.

    A response goes with its surprise, as that of the most surprising onset does.
    """
    if not (onsets and error):
        return onsets
    sizes = np.array([surprise[k : k + AFTER].sum() for k in onsets])
    powers = np.array([np.mean(y[k : k + AFTER] ** 2) for k in onsets])
    heard = sizes * powers[sizes.argmax()] >= error**2 * powers * sizes.max()
    return [onset for onset, kept in zip(onsets, heard, strict=True) if kept]
