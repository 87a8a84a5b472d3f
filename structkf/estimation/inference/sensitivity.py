"""The derivatives of the readings by the non-linear unknowns, in time and in frequency alike.

Every sensor's reading is a sum over the same few modal histories. So the Jacobian is kept as those
histories times small coefficients, and its normal equations cost next to nothing for each unknown.
"""

from typing import Any

import numpy as np

from structkf._values import Array
from structkf.estimation.inference.forward.modes import Slopes
from structkf.estimation.inference.unknowns import Unknowns


def coefficients_of(h: Unknowns[Any]) -> Array:
    """The factor on each history, (sensors, unknowns, terms).

    For each source the terms are the modes' responses and the load's derivatives 0 to 2. Unless the
    system is fixed, the free vibrations follow, and last the derivatives of all motion by the
    poles. Complex histories give their real parts, then their imaginary parts reversed.
    """
    instance, modes, p, size = h.instance, h.instance.modes, len(h.system.orders), h.shared
    shapes = np.reshape([s.place.shape for s in h.sources], (len(h.sources), len(modes.inputs)))
    past = np.reshape([np.broadcast_to(s.place.direct, p) for s in h.sources], (len(shapes), p))
    n, rows = len(modes.poles), instance.outputs[:, None]
    sizes = [(n,), (p, n), (len(shapes), n), (p, len(shapes), 3)]
    slopes = instance.slopes(shapes, past) if size else Slopes(*(np.zeros((0, *x)) for x in sizes))  # type: ignore[arg-type]
    count, first = size + sum(source.size for source in h.sources), size
    d_rows, blocks = slopes.outputs.transpose(1, 0, 2), []

    def padded(shared: np.ndarray) -> np.ndarray:
        return np.pad(shared, ((0, 0), (0, count - size), (0, 0)))

    for k, source in enumerate(h.sources):
        place = source.place
        modal = padded(d_rows * (place.shape @ modes.inputs) + rows * slopes.inputs[:, k])
        direct = padded(slopes.direct[:, :, k].transpose(1, 0, 2))
        if place.size:
            ways, moves = slice(first, first + place.size), place.moves(h.unit_step(place))
            modal[:, ways] = rows * (moves @ modes.inputs)
            direct[:, ways] = instance.direct(moves).transpose(1, 0, 2)
        direct[np.arange(p), first + place.size + np.arange(p), h.system.orders] = source.lacking
        blocks += [modal.real, modal.imag, direct]
        first += source.size
    for shared in [d_rows] * (h.motion is not None) + [rows * slopes.poles] if size else ():
        blocks += [(block := padded(shared)).real, block.imag]
    return np.concatenate([np.zeros((p, count, 0)), *blocks], axis=2)
