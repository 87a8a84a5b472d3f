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

    Attributes:
        forces: The unknown inputs, (samples, unknown loads).
        force_std: Their standard deviations.
        innovations: The measurements less their prediction, (samples, sensors). NaN where a reading
            was missing.
        states: Those of the state space, so that ``states @ C.T + inputs @ D.T`` is the fitted
            response. None where they were not kept.
        state_std: Their standard deviations.
        covariances: Of the error in ``[states, forces]`` at each sample, where they were kept.
        final_covariance: The last of them, given wherever the states are.
        log_likelihood: Of the AKF, and up to a constant of the filters with an unknown force.
        variances: Those that were used, given or estimated, by the name of their argument.
        warnings: The messages of the diagnostics, but for the notes.
        diagnostics: What is doubtful.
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

        Args:
            parts: What ``push`` and ``finish`` returned, in their order.
            samples: Their total length. Where it is given, only one part is held at a time, and
                the arrays of one that holds all the samples are taken over.

        Returns:
            The whole estimate.
        """
        passing = samples is not None
        if samples is None:
            parts = list(parts)
            samples = sum(map(len, parts))
        whole: dict[str, Any] = {}
        found: dict[Diagnostic, None] = {}
        likelihoods, start = [], 0
        for part in parts:
            for name, rows in part.histories.items():
                if passing and len(rows) == samples and rows.flags.owndata and rows.flags.carray:
                    whole[name] = rows
                    continue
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

    Attributes:
        criterion: ``"minor"``, ``"l-curve"`` or ``"likelihood"``.
        parameters: The names of the variances.
        values: Those tried, (trials, parameters).
        scores: The criterion at each trial.
        best: The row that was chosen.
        residual_norms: The size of the innovations at each trial, for the L-curve.
        force_norms: The size of the force at each trial, likewise.
    """

    criterion: str
    parameters: Sequence[str]
    values: Array
    scores: Array
    best: int
    residual_norms: Array | None = None
    force_norms: Array | None = None
