"""The augmented Kalman filter (Lourens et al. 2012), with optional dummy displacements."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from scipy.linalg import block_diag

from structkf._values import Array
from structkf.errors import InputError
from structkf.filters.argument_checks import Variance
from structkf.filters.kernels.joint import GainRule
from structkf.filters.linear.increments import increment_rule
from structkf.filters.linear.kalman import KalmanFilter
from structkf.filters.preconditions import require_same_states
from structkf.filters.tuning.variances import tuned_on_excerpt
from structkf.statespace.system import StateSpace


@dataclass(frozen=True, eq=False, kw_only=True)
class AugmentedKalmanFilter(KalmanFilter):
    """A Kalman filter on ``[x; u]``, in which the force takes random steps of ``force_variance``.

    Accelerometers cannot see a static force, so with them alone the estimate drifts. ``dummy``
    is a second system on the same states and inputs, whose outputs are displacements. The part of
    them that is due to the unknown forces is "measured" as zero, give or take ``dummy_variance``
    (Naets, Cuadrado and Desmet 2015).
    """

    force_variance: Variance | None = None
    dummy: StateSpace | None = None
    dummy_variance: Variance | None = None

    title: ClassVar[str] = "The AKF"

    def __post_init__(self) -> None:
        if self.dummy is not None:
            require_same_states(self, self.dummy, "dummy")
            if not np.array_equal(self.dummy.B, self.system.B):
                raise InputError("dummy must have the same loads as the system.")
        elif self.dummy_variance is not None:
            raise InputError("dummy_variance needs dummy, the system whose outputs it belongs to.")
        super().__post_init__()

    def _variance_sizes(self) -> dict[str, int]:
        dummy = {} if self.dummy is None else {"dummy_variance": self.dummy.output_count}
        return {**super()._variance_sizes(), "force_variance": self.force_count, **dummy}

    def _gain_rule(self) -> GainRule:
        system, R = self._unknown_system, self.covariance("measurement_variance")
        if self.dummy is not None:
            C = np.vstack([system.C, self.dummy.C])
            D = np.vstack([system.D, self.dummy.D[:, self.system.unknown_inputs]])
            system = replace(system, C=C, D=D, sensors=())
            R = block_diag(R, self.covariance("dummy_variance"))
        return increment_rule(self, system, R, self.covariance("force_variance"))

    def _rows(self, readings: Array) -> Array:
        if self.dummy is None:
            return readings
        return np.hstack([readings, np.zeros((len(readings), self.dummy.output_count))])

    def _tune(self, measurements: Array, known: Array) -> Self:
        plain = replace(self, dummy=None, dummy_variance=None)
        if self.force_variance is None:
            plain = tuned_on_excerpt(plain, measurements, known, "minor", "force_variance")
        tuned = replace(self, force_variance=plain.force_variance)
        if self.dummy is None or self.dummy_variance is not None:
            return tuned
        part = self._excerpt(measurements, self.chunk_size)
        given = known[part] if known.size else None
        states = replace(plain, keep_states=True).run(measurements[part], given).histories["states"]
        motion = float(np.mean((states @ self.dummy.C.T) ** 2))
        start = replace(tuned, dummy_variance=motion or 1.0)
        return tuned_on_excerpt(start, measurements, known, "minor", "dummy_variance")
