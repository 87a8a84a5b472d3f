"""The screening of a record that comes in chunks, by the checks that a whole record gets.

A dead channel, clipping, a spike and an absurd size all show in the chunks that hold a channel's
least and greatest readings, and an offset in readings drawn from all over the record. One pass
gathers those, so that the memory needed does not grow with the record.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from structkf._values import Array
from structkf.channels import Load, Sensor
from structkf.diagnostics import Diagnostic
from structkf.estimation.problem import Problem, check_arguments
from structkf.estimation.screening.faults import clipping, offsets
from structkf.record import Record
from structkf.statespace.build import Model

_DRAWN = 2**16  # samples, which give a mean to 0.4 % of the readings' standard deviation


class ChunkedProblem:
    """``problem`` has the sensors that are left, and as its record the loudest chunk."""

    def __init__(
        self,
        model: Model,
        sensors: Sequence[Sensor],
        loads: Sequence[Load],
        virtual: Sequence[Sensor],
        chunks: Iterable[Record],
        length: int,
    ) -> None:
        self._given = model, sensors, loads
        survey = _Survey(length, len(sensors))
        for chunk in chunks:
            if not survey.done:
                check_arguments(model, sensors, chunk, loads, virtual)
            survey.add(Problem.of(model, sensors, chunk, loads))
        readings, samples = survey.extremes()
        stand_in = replace(survey.loudest, record=replace(survey.loudest.record, values=readings))
        problem = stand_in.screened(samples, length)

        clipped = np.where(np.isnan(problem.record.values), readings, np.nan)
        middle = (np.fmin.reduce(readings) + np.fmax.reduce(readings)) / 2
        self._floor = np.fmax.reduce(np.where(clipped < middle, clipped, np.nan))
        self._ceiling = np.fmin.reduce(np.where(clipped > middle, clipped, np.nan))
        self._level = np.fmax.reduce(np.abs(clipped))
        self._counts = np.zeros(len(middle), int)
        self._sensors = stand_in.sensors

        drawn = self._unclipped(replace(problem.record, values=np.vstack(survey.drawn)))
        problem = problem.with_diagnostics(
            *offsets(drawn.readings(problem.sensors), problem.sensors)
        )
        self.problem = replace(problem, record=self._unclipped(survey.loudest.record))

    def cleaned(self, chunk: Record) -> Record:
        """The next chunk in the form of the problem's record, with clipped readings missing."""
        model, sensors, loads = self._given
        record = Problem.of(model, sensors, chunk, loads).record
        cleaned = self._unclipped(record)
        self._counts += (np.isnan(cleaned.values) & ~np.isnan(record.values)).sum(axis=0)
        return cleaned

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """The problem's, with the clipped readings counted over all the chunks ``cleaned``."""
        clipped = [
            clipping(self._sensors[i], self._counts[i], self._level[i])
            for i in np.flatnonzero(self._counts)
        ]
        return [*clipped, *(d for d in self.problem.diagnostics if d.code != "sensor-clipped")]

    def _unclipped(self, record: Record) -> Record:
        y = record.values
        return replace(
            record, values=np.where((y <= self._floor) | (y >= self._ceiling), np.nan, y)
        )


class _Survey:
    """What one pass keeps of the chunks. The first ``sensors`` channels judge the loudness."""

    loudest: Problem

    def __init__(self, length: int, sensors: int) -> None:
        self.done, self._sensors, self._loudness = 0, sensors, -np.inf
        self.drawn: list[Array] = []
        # At random, since an even stride would turn a tone into an offset.
        self._draw = np.sort(np.random.default_rng(0).choice(length, min(length, _DRAWN), False))
        self._holders: dict[tuple[int, int], tuple[tuple[float, int], int, Array]] = {}
        self._longest = 0

    def add(self, problem: Problem) -> None:
        y, start = problem.record.values, self.done
        self.done, self._longest = start + len(y), max(self._longest, len(y))
        self.drawn.append(y[self._draw[(self._draw >= start) & (self._draw < self.done)] - start])
        low, high = np.fmin.reduce(y), np.fmax.reduce(y)
        for side, extremes in ((-1, low), (1, high)):
            # Of the chunks that reach one limit, that which stays there longest shows it best.
            sizes, counts = np.nan_to_num(side * extremes, nan=-np.inf), (y == extremes).sum(axis=0)
            for i, rank in enumerate(zip(sizes, counts, strict=True)):
                if not start or rank > self._holders[i, side][0]:
                    self._holders[i, side] = rank, start, y[:, i].copy()
        # A mean of logarithms lets sensors of any unit count alike. A short last chunk counts less.
        spans = np.nan_to_num(high - low)[: self._sensors] + np.finfo(float).tiny
        loudness = np.log(spans).mean() + np.log(min(8 * len(y) / self._longest, 1))
        if loudness > self._loudness:
            self.loudest, self._loudness = problem, loudness

    def extremes(self) -> tuple[Array, np.ndarray]:
        """Each channel's one or two extreme chunks, padded with NaN, and the samples they are."""
        shape = 2 * self._longest, len(self._holders) // 2
        readings, samples = np.full(shape, np.nan), np.zeros(shape, np.int64)
        for i in range(shape[1]):
            chunks = sorted(dict(self._holders[i, side][1:] for side in (-1, 1)).items())
            y = np.concatenate([values for _, values in chunks])
            readings[: len(y), i] = y
            samples[: len(y), i] = np.concatenate([k + np.arange(len(v)) for k, v in chunks])
        return readings, samples
