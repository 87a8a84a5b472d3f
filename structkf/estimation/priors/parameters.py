"""A physical parameter as a function of a standard normal unknown."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from structkf._values import Array, IndexArray

_WIDEST = 12.0  # in natural logarithms: a factor beyond which nothing changes any more


@dataclass(frozen=True)
class Parameter:
    """``centre exp(spread sinh(u))`` if ``positive``, and else ``centre + spread sinh(u)``.

    The sinh makes the tails ``heavy``: real structures are now and then far from their drawing.
    Without that, ``u`` stands in its place.
    ``owner`` numbers the restraint or sensor that it belongs to, and is -1 if it is shared.
    """

    kind: str
    centre: float
    spread: float
    owner: int = -1
    positive: bool = True
    heavy: bool = True


@dataclass(frozen=True, eq=False)
class Parameters:
    """Several parameters, evaluated together."""

    items: Sequence[Parameter]

    def __len__(self) -> int:
        return len(self.items)

    def of_kind(self, kind: str) -> IndexArray:
        """The numbers of the parameters of one kind."""
        return self._kinds.get(kind, np.zeros(0, dtype=np.int64))

    def stepped(self, u: Array, step: Array) -> Array:
        """``u`` after a step that is straight in the values, or in their logarithms."""
        stretched = np.arcsinh(np.sinh(u) + np.cosh(u) * step)
        return np.where(self._table[3], stretched, u + step).clip(-_WIDEST, _WIDEST)

    def values(self, u: Array) -> tuple[Array, Array]:
        """The values in SI, and their derivatives by ``u``."""
        centre, spread, positive, heavy = self._table
        u = np.clip(u, -_WIDEST, _WIDEST)
        change, slope = spread * np.where(heavy, [np.sinh(u), np.cosh(u)], [u, 1 + 0 * u])
        factor = centre * np.exp(np.clip(change, -_WIDEST, _WIDEST))
        slope = np.where(positive, factor * slope * (np.abs(change) < _WIDEST), slope)
        return np.where(positive, factor, centre + change), slope

    @cached_property
    def _table(self) -> Array:
        rows = [(p.centre, p.spread, p.positive, p.heavy) for p in self.items]
        return np.reshape(rows, (-1, 4)).T

    @cached_property
    def _kinds(self) -> dict[str, IndexArray]:
        kinds = np.array([parameter.kind for parameter in self.items])
        return {str(kind): np.flatnonzero(kinds == kind) for kind in set(kinds)}
