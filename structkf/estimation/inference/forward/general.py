"""The general term: what no parameter of a structure covers, in its lowest modes.

It has two parts. The entries of the modal stiffness near its diagonal are random, which detunes
each mode and mixes it with its neighbours. And the thickness is a smooth random field ``t``. In a
mode the densities of strain and kinetic energy are alike, so with ``T = integral(t phi phi' dm)``
that changes the mass by ``T`` and the stiffness by ``3 w w' T``, whatever the body is.
"""

import numpy as np

from structkf._values import Array, Mask
from structkf.estimation.priors import structure as priors


class GeneralTerm:
    """For modes of angular frequencies ``w``, given their ``shapes`` at evenly spread ``points``.

    The unknowns are the entries, diagonal first, and then the field's terms. ``loose`` marks the
    rigid-body modes of a suspended body.
    """

    def __init__(
        self, w: Array, loose: Mask, points: Array, shapes: Array, tolerance: float
    ) -> None:
        self.count = n = len(w)
        self._pairs = priors.mixed_pairs(n * bool(tolerance))
        self._spreads = 2 * tolerance * w[self._pairs].prod(axis=0)
        self._spreads[loose[self._pairs].all(axis=0)] *= priors.UNEVEN_SUSPENSION
        self._masses = np.zeros((0, n, n))
        if tolerance and len(points):
            # The points' own sum stands for the integral, so it must find the modes orthonormal.
            left, sizes, right = np.linalg.svd(shapes, full_matrices=False)
            unit = (left * (sizes > 0.1 * sizes[0])) @ right
            self._masses = np.array(
                [unit.T * t @ unit for t in tolerance * priors.thickness_field(points)]
            )
        self._stiffnesses = 3 * np.outer(w, w) * self._masses
        entries = len(self._spreads)
        self.size = entries + len(self._masses)
        parts = np.split(np.arange(self.size), [min(n, entries), entries])
        self.groups = dict(zip(("frequency", "mixing", "field"), parts, strict=True))

    def matrices(self, u: Array) -> tuple[Array, Array]:
        """What it adds to the modal stiffness and mass."""
        (a, b), (entries, field) = self._pairs, np.split(u, [len(self._spreads)])
        K, change = np.tensordot(field, self._stiffnesses, 1), self._spreads * entries
        K[a, b] += change
        K[b, a] += change * (a != b)
        return K, np.tensordot(field, self._masses, 1)

    def slopes(
        self, V: Array, squares: Array, seen: Array, inverse: Array, scales: tuple[float, float]
    ) -> tuple[Array, Array]:
        """The derivatives of the squared frequencies, and of some rows of the kept modes.

        ``V`` holds all modes, ``seen`` those rows of them, and ``inverse`` the reciprocal gaps
        between their squared frequencies. ``scales`` multiply the stiffness and the mass.
        """
        n, (a, b) = self.count, self._pairs
        kept, sizes = V[:n, :n], (scales[0] * self._spreads * np.where(a == b, 0.5, 1.0))[:, None]
        through = (V[:n, None] * seen) @ inverse  # (coordinates, rows, modes)
        entries = sizes[:, None] * (kept[a, None] * through[b] + kept[b, None] * through[a])
        inertia = scales[1] * self._masses @ kept
        forces = scales[0] * self._stiffnesses @ kept - inertia * squares
        field = (
            np.einsum("irj,kij->krj", through, forces)
            - seen[:, :n] * (kept * inertia).sum(axis=1)[:, None] / 2
        )
        d_squares = np.vstack([2 * sizes * kept[a] * kept[b], (kept * forces).sum(axis=1)])
        return d_squares, np.concatenate([entries, field])
