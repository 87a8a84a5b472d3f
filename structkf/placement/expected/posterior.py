"""The posterior of each hit under a whole layout, what a calibration adds, and the causes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from structkf._values import Array, IndexArray
from structkf.placement.expected.channels import BuiltSensor
from structkf.placement.expected.hits import Hits
from structkf.placement.expected.information import (
    GAIN,
    LACKING,
    information,
    least_error,
    response_rows,
)

STRUCTURE, GAINS, MOUNTING = "the structure", "the sensors' gains", "the sensors' place and mass"
PLACE, MODES, NOISE, RIVALS = (
    "the given place",
    "what the model lacks",
    "noise and misfit",
    "places that read alike",
)
CAUSES = (STRUCTURE, GAINS, MOUNTING, PLACE, MODES, NOISE)


@dataclass(frozen=True, eq=False)
class Target:
    """An error as (hits, rows, shared unknowns), with a variance that no sensor lessens."""

    rows: Array
    floor: Array | float = 0.0

    @classmethod
    def of(cls, subject: str, hits: Hits, virtual: Sequence[BuiltSensor]) -> Self:
        """Of a hit's ``"place"`` in m, or its ``"force"`` or ``"response"`` as a share."""
        if subject == "response":
            parts, floors = zip(*(response_rows(sensor, hits) for sensor in virtual), strict=True)
            rows = np.asarray(np.linalg.qr(np.concatenate(parts, axis=1), mode="r"))
            return cls(rows / np.sqrt(len(virtual)), np.mean(floors, axis=0))
        _, place, history = hits.unknowns
        if subject == "place":
            free = hits.moves.any(axis=2) * hits.reach[:, None]
            return cls(free[..., None] * np.eye(hits.size)[place])
        rows = hits.pulse.error_rows @ np.eye(hits.size)[history]
        floor = least_error(hits.pulse.structure)
        return cls(np.broadcast_to(rows, (len(hits), *rows.shape)), floor)

    def variances(self, precision: Array) -> Array:
        """Under (hits, unknowns, unknowns) precisions of the shared unknowns."""
        columns = self.rows.swapaxes(1, 2)
        return (columns * np.linalg.solve(precision, columns)).sum(axis=(1, 2)) + self.floor


def with_prior(information: Array) -> Array:
    """The precision. A prior far wider than the noise would be lost to rounding."""
    precision, k = information.copy(), np.arange(information.shape[-1])
    precision[..., k, k] += 1 + 1e-12 * information[..., k, k]
    return precision


@dataclass(frozen=True, eq=False)
class Posterior:
    """``information`` is on the unknowns that the sensors share, and then on each one's own."""

    hits: Hits
    information: Array
    own: IndexArray

    @classmethod
    def of(cls, sensors: Sequence[BuiltSensor], hits: Hits) -> Self:
        """Of each hit alone."""
        shared, count = np.arange(hits.size), 5 + hits.moves.shape[1]
        own = hits.size + np.arange(len(sensors) * count).reshape(-1, count)
        total = np.zeros((len(hits), *[hits.size + own.size] * 2))
        for sensor, numbers in zip(sensors, own, strict=True):
            part, n = information(sensor, hits), len(shared)
            mine = slice(numbers[0], numbers[-1] + 1)
            total[:, :n, :n] += part[:, :n, :n]
            total[:, :n, mine], total[:, mine, :n] = part[:, :n, n:], part[:, n:, :n]
            total[:, mine, mine] = part[:, n:, n:]
        return cls(hits, total, own)

    def lesson(self) -> Array:
        """What all the hits together teach of the unknowns that outlast them."""
        lasting = np.zeros(self.information.shape[1], dtype=bool)
        lasting[self.hits.unknowns[0]] = lasting[self.own[:, :LACKING]] = True
        cross = self.information[:, ~lasting]
        passing = with_prior(cross[:, :, ~lasting])
        left = self.information - cross.swapaxes(1, 2) @ np.linalg.solve(passing, cross)
        return left.sum(axis=0) * np.outer(lasting, lasting)

    def errors(self, target: Target, lesson: Array | float = 0.0) -> tuple[Array, Array]:
        """Each hit's variance by ``CAUSES``, (hits, causes), and its degrees of freedom.

        The error is ``rows P (unknowns + noise's score)``, so ``rows P`` splits it exactly.
        """
        columns = np.zeros((*self.information.shape[:2], target.rows.shape[1]))
        columns[:, : self.hits.size] = target.rows.swapaxes(1, 2)
        gains = np.linalg.solve(with_prior(self.information + lesson), columns)
        covariance, parts = columns.swapaxes(1, 2) @ gains, (gains**2).sum(axis=2)
        structure, place, _ = self.hits.unknowns
        given = place if self.hits.loads is not None else slice(0)
        groups = structure, self.own[:, GAIN], self.own[:, 1:LACKING].ravel(), given
        causes = [parts[:, group].sum(axis=1) for group in (*groups, self.own[:, LACKING])]
        total = np.trace(covariance, axis1=1, axis2=2)
        causes.append(np.maximum(total - sum(causes), 0))
        causes[CAUSES.index(MODES)] += target.floor
        # Satterthwaite's: the chi-squared with the same mean and variance.
        squares = (covariance**2).sum(axis=(1, 2)) + np.square(target.floor) / columns.shape[2]
        freedom = (total + target.floor) ** 2 / np.where(squares > 0, squares, np.inf)
        return np.column_stack(causes), np.maximum(freedom, 1.0)
