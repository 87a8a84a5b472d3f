"""``auto`` on a non-linear chain: the linear inference, relinearised about the smoothed motion.

What each spring exerts beyond its small-motion stiffness and damping is a known load, once the
motion is known. So the two are found in turn, and the size of each such load is one more unknown.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from structkf._values import Array
from structkf.channels import Load, Sensor
from structkf.errors import StructkfWarning
from structkf.estimation.auto import Inference
from structkf.estimation.inference.selection import NEGLIGIBLE
from structkf.estimation.inference.systems import Tension
from structkf.estimation.result import Result
from structkf.fem.chain.chain import Chain
from structkf.modal.defaults import reduced_for
from structkf.record import Record

MOST_SPRINGS = 16  # each is a load, and the work grows with their cube
_ROUNDS = 4
_BETTER = 0.8  # of the last round's misfit: what a further round must reach
_FAILED = 0.15  # a misfit at which the filter's own estimate is kept


def relinearised(
    chain: Chain,
    sensors: Sequence[Sensor],
    record: Record,
    loads: Sequence[Load],
    virtual: Sequence[Sensor],
    path: tuple[Array, Array],
    **options: Any,
) -> Result | None:
    """From a first ``path`` of displacements and velocities. None if no round explains the
    record."""
    with warnings.catch_warnings(action="ignore", category=StructkfWarning):  # of small motion
        model, best = reduced_for(chain, None), None
    for _ in range(_ROUNDS):
        found = Inference.of(
            model, sensors, record, loads, tensions=_tensions(chain, *path), **options
        )
        if best is not None and found.posterior.misfit > _BETTER * best.posterior.misfit:
            best = min(best, found, key=lambda inference: inference.posterior.misfit)
            break
        best, motion = found, found.posterior.motion
        path = motion.read(model.shapes, 0), motion.read(model.shapes, 1)
        if not NEGLIGIBLE / 3 < best.posterior.misfit < 2 * _FAILED:
            break
    if best is None or best.posterior.misfit > _FAILED:
        return None
    return replace(best.result(virtual), model=chain, motion=None)


def _tensions(chain: Chain, x: Array, v: Array) -> dict[Tension, Array]:
    whole = chain.spring_forces(x, v)
    beyond = (
        whole - x @ chain.drift_rows.T * chain.stiffnesses - v @ chain.drift_rows.T * chain.dampings
    )
    springs = np.flatnonzero(np.abs(beyond).max(axis=0) > 1e-9 * np.abs(whole).max()).tolist()
    return {Tension(f"spring {j + 1}", 1, known=True, spring=j + 1): beyond[:, j] for j in springs}
