"""What real or virtual sensors read, by an estimate on a non-linear chain."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from structkf._values import Array
from structkf.channels import Sensor
from structkf.errors import InputError
from structkf.filters.argument_checks import as_known_inputs
from structkf.filters.estimate import Estimate
from structkf.statespace.nonlinear.system import NonlinearSystem


def estimated_response(
    system: NonlinearSystem, estimate: Estimate, known_inputs: ArrayLike | None = None
) -> Array:
    """The (samples, sensors) readings that the estimate explains."""
    if estimate.states is None:
        raise InputError("The response needs the estimate's states. Set keep_states=True.")
    inputs = np.empty((len(estimate), system.input_count))
    inputs[:, system.unknown_inputs] = estimate.forces
    inputs[:, system.known_inputs] = as_known_inputs(
        known_inputs, len(estimate), len(system.known_inputs)
    )
    return system.outputs(estimate.states, inputs)


def virtual_response(
    system: NonlinearSystem,
    estimate: Estimate,
    sensors: Sequence[Sensor],
    known_inputs: ArrayLike | None = None,
) -> tuple[Array, Array]:
    """What other sensors would have read, and its standard deviation, each (samples, sensors).

    Where the covariances were not kept, the errors are taken to be correlated as at the end.
    """
    probes = replace(system, sensors=sensors)
    values = estimated_response(probes, estimate, known_inputs)
    assert estimate.states is not None and estimate.state_std is not None
    D, std = (
        probes.at_rest.D[:, system.unknown_inputs],
        np.hstack([estimate.state_std, estimate.force_std]),
    )
    correlation = np.eye(std.shape[1])
    if (final := estimate.final_covariance) is not None:
        scale = np.sqrt(np.outer(final.diagonal(), final.diagonal()))
        np.divide(final, scale, out=correlation, where=scale > 0)
    variance = np.empty(values.shape)
    for k, state in enumerate(estimate.states):
        H, P = np.hstack([probes.output_jacobian(state), D]), correlation
        if estimate.covariances is None:
            H *= std[k]
        else:
            P = estimate.covariances[k]
        variance[k] = (H @ P * H).sum(axis=1)
    return values, np.sqrt(np.maximum(variance, 0.0))
