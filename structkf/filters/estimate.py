"""What every estimator returns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from structkf._values import Array
from structkf.diagnostics import DERIVED, Diagnosed, Diagnostic

HISTORIES = ("forces", "force_std", "innovations", "states", "state_std", "covariances")


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate(Diagnosed):
    """Time-first histories. Row k of each belongs to the time of measurement k.

    ``forces`` holds the unknown inputs. ``states`` are those of the state space, so
    ``states @ C.T + inputs @ D.T`` is the fitted response; they are None where they were not
    kept. ``innovations`` are the measurements less their prediction, and NaN where a reading was
    missing. ``variances`` holds those that the estimator used, given or estimated, by the name of
    their argument. ``covariances`` are those of the error in ``[states, forces]``, where they were
    kept, and ``final_covariance`` is the last of them, given wherever the states are.
    ``diagnostics`` says what is doubtful, and ``warnings`` holds the same as text.
    """

    forces: Array
    force_std: Array
    innovations: Array
    states: Array | None = None
    state_std: Array | None = None
    covariances: Array | None = None
    final_covariance: Array | None = None
    log_likelihood: float | None = None
    variances: Mapping[str, Array | float] = field(default_factory=dict)
    warnings: Sequence[str] = DERIVED
    diagnostics: Sequence[Diagnostic] = DERIVED

    def __len__(self) -> int:
        return len(self.forces)

    @property
    def histories(self) -> dict[str, Array]:
        """The time-first arrays that were kept, by name."""
        return {name: rows for name in HISTORIES if (rows := getattr(self, name)) is not None}

    @classmethod
    def join(cls, parts: Iterable["Estimate"], samples: int | None = None) -> "Estimate":
        """One estimate from the consecutive parts that a stream returned.

        Where the total of ``samples`` is given, only one part is held at a time.
        """
        if samples is None:
            parts = list(parts)
            samples = sum(map(len, parts))
        whole: dict[str, Any] = {}
        found: dict[Diagnostic, None] = {}
        likelihoods, start = [], 0
        for part in parts:
            for name, rows in part.histories.items():
                if name not in whole:
                    whole[name] = np.empty((samples, *rows.shape[1:]))
                whole[name][start : start + len(rows)] = rows
            start += len(part)
            if part.log_likelihood is not None:
                likelihoods.append(part.log_likelihood)
            found.update(dict.fromkeys(part.diagnostics))
            whole.update(final_covariance=part.final_covariance, variances=part.variances)
        total = sum(likelihoods) if likelihoods else None
        return cls(**whole, log_likelihood=total, diagnostics=tuple(found))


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
