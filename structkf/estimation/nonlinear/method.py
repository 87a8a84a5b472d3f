"""Which smoother a non-linear chain gets: the relinearised one, or else the extended Kalman's."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from structkf.channels import Sensor
from structkf.estimation.named.named_filter import NamedFilter
from structkf.estimation.nonlinear.relinearisation import MOST_SPRINGS, relinearised
from structkf.estimation.nonlinear.updating import ChainFit
from structkf.estimation.priors.tolerances import Tolerances
from structkf.estimation.problem import Problem
from structkf.estimation.result import Result
from structkf.fem.chain.chain import Chain
from structkf.filters.base import Progress
from structkf.record import Record
from structkf.statespace.build import Discretization

_FILTERED = (
    "The chain is too long or too strongly non-linear to be relinearised, so the augmented Kalman "
    "smoother was run. Of the chain it learns only what all springs share."
)


def smoothed(
    problem: Problem,
    virtual: Sequence[Sensor],
    discretization: Discretization | None,
    progress: Progress | None,
    **options: Any,
) -> Result:
    """The loads on the problem's chain. ``options`` are those of the linear inference."""
    chain, record = problem.model, problem.record
    assert isinstance(chain, Chain)
    inputs = problem.sensors, problem.loads, 1 / record.step
    akf = NamedFilter.of(
        "akf", chain, *inputs, discretization=discretization, virtual=virtual, options={}
    ).tuned(record)
    if chain.spring_count <= MOST_SPRINGS:
        states = akf.estimator.smooth(*akf.readings(record), progress=progress).states
        assert states is not None
        path = states[:, ::2], states[:, 1::2]
        found = relinearised(
            chain, problem.sensors, record, problem.loads, virtual, path, **options
        )
        if found is not None:
            return found
    return _updated(akf, record, options["tolerances"] or Tolerances(), progress)


def _updated(
    akf: NamedFilter, record: Record, tolerances: Tolerances, progress: Progress | None
) -> Result:
    """No record shows an error that all masses or all gains share, so the bands allow for it."""
    fit = ChainFit.of(akf.estimator, *akf.readings(record), tolerances)
    akf = replace(akf, model=fit.chain, estimator=fit.estimator)
    result = akf.run(record, smooth=True, progress=progress)
    scale = np.hypot(tolerances.gain, tolerances.mass)
    return replace(
        result,
        method="auto",
        forces=tuple(replace(f, std=np.hypot(f.std, scale * f.values)) for f in result.forces),
        virtual=tuple(
            replace(v, std=np.hypot(v.std, tolerances.gain * v.values)) for v in result.virtual
        ),
        choices=(_FILTERED, *result.choices),
        learned=tuple(fit.learned()),
    )
