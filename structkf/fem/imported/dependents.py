"""DOFs that a solver eliminated, since a tie, a rigid link or an equation fixes their motion."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from structkf._values import IndexArray
from structkf.errors import InputError


@dataclass(frozen=True, eq=False)
class Dependents:
    """The (m, 2) nodes and components of ``dofs`` move by ``recovery``, (m, independent DOFs).

    Those in ``unknown`` move too, but how is not known. Each key names their constraint.
    """

    dofs: IndexArray
    recovery: csr_array
    unknown: Mapping[str, IndexArray] = field(default_factory=dict)

    @property
    def table(self) -> IndexArray:
        """All of them, with the unknown ones last."""
        return np.vstack([self.dofs, *self.unknown.values()]).astype(np.int64)

    def reduced(self, rows: csr_array, *, strict: bool) -> csr_array:
        """Rows over the independent DOFs and then ``table``, as rows over the former alone.

        One that needs an unknown motion is refused if ``strict``, and is otherwise zero.
        """
        known, own = sum(self.recovery.shape), self.recovery.shape[1]
        sizes = abs(rows)
        # A shape function is zero to round-off on the far faces of its cell.
        blind = sizes[:, known:].sum(axis=1) > 1e-6 * sizes.sum(axis=1)
        if strict and blind.any():
            column = int(sizes[:, known:].sum(axis=0).argmax())
            causes = [name for name, dofs in self.unknown.items() for _ in dofs]
            raise InputError(
                f"Its motion depends on node {self.table[len(self.dofs) + column, 0]}, which "
                f"{causes[column]} leaves without a row in the matrices. Move it by one element, "
                'or read the solver\'s result file with kind = "modes".'
            )
        reduced = rows[:, :own] + rows[:, own:known] @ self.recovery
        return csr_array(reduced.multiply(~blind[:, None]))
