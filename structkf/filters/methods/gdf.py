"""The Gillijns-De Moor filter with direct feedthrough, and its forms for correlated noise."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from structkf._values import frozen, settle
from structkf.errors import InputError, suggest
from structkf.filters.argument_checks import is_covariance
from structkf.filters.kernels.joint import OptimalGain
from structkf.filters.linear.increments import increment_rule
from structkf.filters.linear.kalman import KalmanFilter
from structkf.filters.preconditions import require_feedthrough

_CORRELATIONS = ("same-instant", "lagged")


@dataclass(frozen=True, eq=False, kw_only=True)
class GillijnsDeMoorFilter(KalmanFilter):
    """The unbiased estimate of least variance, with no assumption about the force.

    Gillijns and De Moor (2007) call it the recursive three-step filter (RTSF), and it is the same
    recursion as the Kalman filter with unknown input (KF-UI). ``D`` must have full column rank.
    """

    title: ClassVar[str] = "The GDF"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_feedthrough(self)

    def _gain_rule(self) -> OptimalGain:
        R = self.covariance("measurement_variance")
        return increment_rule(self, self._unknown_system, R, None)


@dataclass(frozen=True, eq=False, kw_only=True)
class CorrelatedNoiseFilter(GillijnsDeMoorFilter):
    """The GDF for process noise ``w`` that is correlated with the sensors' noise ``v``.

    ``cross_covariance`` is (states, sensors), and zero by default. It is ``E[w[k] v[k]']`` for the
    ``"same-instant"`` correlation of a disturbance that accelerometers feel at once, and
    ``E[w[k-1] v[k]']`` for the ``"lagged"`` one of Niu and Fritzen's G-RTSF and G-KF-UI. The wrong
    form is worse than none.

    Both are the GDF on ``[x; u; v]`` with exact readings, which also gives them the smoothers.
    """

    cross_covariance: ArrayLike | None = None
    correlation: Literal["same-instant", "lagged"] = "same-instant"

    title: ClassVar[str] = "The correlated-noise GDF"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.correlation not in _CORRELATIONS:
            raise InputError(
                f'There is no correlation "{self.correlation}". '
                + suggest(str(self.correlation), _CORRELATIONS)
            )
        if self.cross_covariance is None:
            return
        S, shape = frozen(self.cross_covariance, "cross_covariance"), self.system.C.T.shape
        if S.shape != shape:
            raise InputError(
                f"cross_covariance must be (states, sensors) = {shape}, not {S.shape}."
            )
        settle(self, cross_covariance=S)
        Q, R = self.covariance("process_variance"), self.covariance("measurement_variance")
        if self.measurement_variance is not None and not is_covariance(
            np.block([[Q, S], [S.T, R]])
        ):
            raise InputError(
                "cross_covariance is larger than process_variance and measurement_variance allow: "
                "together they must be a covariance matrix. Raise those two."
            )

    def _gain_rule(self) -> OptimalGain:
        rule = super()._gain_rule()
        if self.cross_covariance is None:
            return rule
        R, (p, n) = rule.R, rule.H.shape
        S = np.zeros((n, p))
        S[: self.system.state_count] = self.cross_covariance
        F = block_diag(rule.F, np.zeros((p, p)))
        if self.correlation == "lagged":
            Q = np.block([[rule.Q, S], [S.T, R]])
        else:
            # w = S inv(R) v + what is left of it, which is independent of v.
            F[:n, n:] = np.linalg.solve(R, S.T).T
            Q = block_diag(rule.Q - F[:n, n:] @ S.T, R)
        return replace(
            rule,
            F=F,
            H=np.hstack([rule.H, np.eye(p)]),
            G=np.pad(rule.G, ((0, 0), (0, p))),
            Q=Q,
            R=np.zeros((p, p)),
            first_G=np.pad(rule.first_G, ((0, 0), (0, p))),
            first_Q=block_diag(rule.first_Q, R),
            first_wide=np.pad(rule.first_wide, ((0, 0), (0, p))),
        )
