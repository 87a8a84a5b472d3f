"""What every estimator returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from structkf._values import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """Time-first histories. Row k of each belongs to the time of measurement k.

    ``forces`` holds the unknown inputs. ``states`` are those of the state space, so
    ``states @ C.T + inputs @ D.T`` is the fitted response; they are None where they were not
    kept. ``innovations`` are the measurements less their prediction, and NaN where a reading was
    missing. ``variances`` holds those that the estimator used, given or estimated, by the name of
    their argument.
    """

    forces: Array
    force_std: Array
    innovations: Array
    states: Array | None = None
    state_std: Array | None = None
    log_likelihood: float | None = None
    variances: Mapping[str, Array | float] = field(default_factory=dict)
    warnings: Sequence[str] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class TuningCurve:
    """The search for one or more variances.

    ``values`` is (trials, parameters), ``scores`` the criterion at each trial, and ``best`` the
    chosen row. The L-curve also fills ``residual_norms`` and ``force_norms``.
    """

    criterion: str
    parameters: Sequence[str]
    values: Array
    scores: Array
    best: int
    residual_norms: Array | None = None
    force_norms: Array | None = None
