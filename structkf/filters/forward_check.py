"""A filter can fit the readings by correcting its states, and so hide a wrong force.

The force that it found is therefore played through the model again, with no corrections.
"""

import numpy as np

from structkf._values import Array
from structkf.diagnostics import Diagnostic
from structkf.errors import InputError
from structkf.filters.noise import noise_variance
from structkf.statespace.system import StateSpace

CHECKED_SAMPLES = 2**15
_DOUBTFUL_SHARE = 0.25
# A sensor that hears this much less than the best shows mostly the noise of the estimate itself.
_FAINT = 0.01


def forward_check(
    system: StateSpace, y: Array, forces: Array, known: Array
) -> tuple[Diagnostic, ...]:
    """A warning if the forces, from rest until after their peak, do not give the readings ``y``."""
    from structkf.statespace.response import response

    # The verdict is a median over the sensors, for which some of them are as good as all.
    rows = list(range(0, y.shape[1], 1 + y.shape[1] // 24))
    system = system.select(outputs=rows)
    y, sizes = y[:CHECKED_SAMPLES, rows], np.abs(forces[:CHECKED_SAMPLES])
    size = sizes[:, sizes.argmax() % sizes.shape[1]]
    end = min(len(size), int(size.argmax()) + 64 + 4 * int((size > size.max() / 2).sum()))
    inputs = np.empty((end, system.input_count))
    inputs[:, system.unknown_inputs], inputs[:, system.known_inputs] = forces[:end], known[:end]
    with np.errstate(all="ignore"):
        left = np.nansum((y[:end] - response(system, inputs)) ** 2, axis=0)
    whole = np.nansum(y[:end] ** 2, axis=0)
    # Allowing for noise only lowers the shares, and a record may be too short to tell its noise.
    if (left <= _DOUBTFUL_SHARE**2 * whole).all():
        return ()
    try:
        noise = end * noise_variance(y, system.sensors)
    except InputError:
        return ()
    clarity, excess = whole / noise, (left - 2 * noise) / (whole + noise)
    share = np.sqrt(max(np.median(excess[clarity >= _FAINT * clarity.max()]), 0))
    if share < _DOUBTFUL_SHARE:
        return ()
    return (
        Diagnostic.of(
            "forward-check-failed",
            f"The estimate is doubtful: applied to the model at rest, the force leaves {share:.0%} "
            "of the readings unexplained. A filter needs an accurate model and an accelerometer "
            'at the force. Use "auto", which needs neither.',
        ),
    )
