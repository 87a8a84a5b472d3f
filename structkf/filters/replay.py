"""A filter can fit the readings by correcting its states, and so hide a wrong force.

The force that it found is therefore played through the model again, with no corrections.
"""

from contextlib import suppress

import numpy as np

from structkf._values import Array
from structkf.errors import InputError
from structkf.filters.noise import noise_variance
from structkf.statespace.system import StateSpace

_CHECKED_SAMPLES = 2**15
_DOUBTFUL_SHARE = 0.25


def replay_doubts(system: StateSpace, y: Array, forces: Array, known: Array) -> tuple[str, ...]:
    """A warning if the forces, from rest until after their peak, do not give the readings ``y``."""
    from structkf.statespace.response import response

    # The verdict is a median over the sensors, for which some of them are as good as all.
    rows = list(range(0, y.shape[1], 1 + y.shape[1] // 24))
    system = system.select(outputs=rows)
    y, sizes = y[:_CHECKED_SAMPLES, rows], np.abs(forces[:_CHECKED_SAMPLES])
    size = sizes[:, sizes.argmax() % sizes.shape[1]]
    end = min(len(size), int(size.argmax()) + 64 + 4 * int((size > size.max() / 2).sum()))
    inputs = np.empty((end, system.input_count))
    inputs[:, system.unknown_inputs], inputs[:, system.known_inputs] = forces[:end], known[:end]
    with np.errstate(all="ignore"):
        left = np.nansum((y[:end] - response(system, inputs)) ** 2, axis=0)
    whole = np.nansum(y[:end] ** 2, axis=0)
    heard = whole > 0

    def share(noise: Array) -> float:
        excess = (left - 2 * noise)[heard] / (whole + noise)[heard]
        return float(np.sqrt(max(np.median(excess), 0))) if excess.size else 0.0

    # Allowing for noise only lowers the share, and a record may be too short to tell its noise.
    if share(0 * whole) >= _DOUBTFUL_SHARE:
        with suppress(InputError):
            if (unexplained := share(end * noise_variance(y, system.sensors))) >= _DOUBTFUL_SHARE:
                return (
                    "The estimate is doubtful: applied to the model at rest, the force leaves "
                    f"{unexplained:.0%} of the readings unexplained. A filter needs an accurate "
                    'model and an accelerometer at the force. Use "auto", which needs neither.',
                )
    return ()
