"""A structure whose matrices come from another program."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from structkf._values import Array, settle, unmasked
from structkf.channels import BaseAcceleration, Load
from structkf.diagnostics import warn
from structkf.errors import InputError
from structkf.fem.imported.nodal_body import NodalBody
from structkf.fem.structure import Structure

# Asymmetry, against the geometric mean of the two diagonal entries: that of arithmetic, and that
# of numbers printed with four digits.
_ROUND_OFF, _ROUNDING = 1e-9, 1e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class ImportedStructure(NodalBody, Structure):
    """Symmetric matrices in SI, whose rows are the ``dofs``. ``read_matrices`` builds one from
    files or from arrays."""

    mass: csr_array
    stiffness: csr_array
    damping: csr_array

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("mass", "stiffness", "damping"):
            matrix = symmetric_matrix(getattr(self, name), name)
            if matrix.shape[0] != self.dof_count:
                raise InputError(
                    f"The {name} matrix has {matrix.shape[0]} rows, but there are "
                    f"{self.dof_count} DOFs."
                )
            if name != "damping" and not matrix.count_nonzero():
                raise InputError(f"The {name} matrix is all zeros. Was it exported?")
            settle(self, **{name: matrix})

    def load_vector(self, load: Load) -> Array:
        """The nodal forces of a unit load.

        Base acceleration gives ``-M r``, without the mass that couples free DOFs to fixed ones.
        """
        if not isinstance(load, BaseAcceleration):
            return super().load_vector(load)
        along = self.directions(self.coordinates, load.direction)
        if np.ptp(along, axis=0).max() > 1e-9:
            raise InputError(f"{load.title} needs a direction on this {self.noun}.")
        return -(self.mass @ (self._map.rigid_shifts[: self.dof_count] @ along[0]))


def symmetric_matrix(values: Any, name: str) -> csr_array:
    """``values`` as a real symmetric matrix with no negative diagonal.

    One triangle is mirrored and rounding is averaged away. Any other asymmetry is an error, since
    it is either physical or a sign of the wrong file.
    """
    title = f"The {name} matrix"
    A = _real_square(values, title)
    diagonal = A.diagonal()
    if diagonal.min() < -_ROUND_OFF * np.abs(diagonal).max():
        row = int(diagonal.argmin())
        raise InputError(f"{title} has {diagonal[row]:g} on its diagonal, in row {row + 1}.")
    if not (gap := (A - A.T).tocoo()).count_nonzero():
        return A
    floor = 1e-12 * (np.median(diagonal[diagonal > 0]) if diagonal.max() > 0 else abs(A).max())
    scale = np.sqrt(np.maximum(diagonal, floor))
    errors = np.abs(gap.data) / (scale[gap.row] * scale[gap.col])
    worst = int(errors.argmax())
    if errors[worst] > _ROUND_OFF:
        if (full := mirrored(A)) is not None:
            warn(
                "matrix-repaired",
                f"{title} holds only one triangle, which is mirrored.",
                stacklevel=3,
            )
            return full
        i, j = int(gap.row[worst]), int(gap.col[worst])
        said = (
            f"{title} is not symmetric: entry ({i + 1}, {j + 1}) is {A[i, j]:.8g}, and "
            f"({j + 1}, {i + 1}) is {A[j, i]:.8g}."
        )
        if errors[worst] > _ROUNDING:
            raise InputError(
                f"{said} Export it without friction, follower loads, gyroscopic or fluid terms."
            )
        warn(
            "matrix-repaired",
            f"{said} That is taken for rounding, and the two are averaged.",
            stacklevel=3,
        )
    return csr_array((A + A.T) / 2)


def mirrored(A: csr_array) -> csr_array | None:
    """The symmetric matrix that ``A`` stands for, if one of its triangles is empty."""
    if sparse.triu(A, 1).count_nonzero() and sparse.tril(A, -1).count_nonzero():
        return None
    return csr_array(A + (sparse.triu(A, 1) + sparse.tril(A, -1)).T)


def _real_square(values: Any, title: str) -> csr_array:
    try:
        given = values if sparse.issparse(values) else unmasked(values)
        if given.dtype.kind not in "biufc":
            raise TypeError
    except (TypeError, ValueError):
        raise InputError(f"{title} must be an array of numbers.") from None
    if given.ndim != 2 or given.shape[0] != given.shape[1] or not given.shape[0]:
        raise InputError(f"{title} must be square, but its shape is {given.shape}.")
    if given.dtype.kind == "c" and csr_array(given).data.imag.any():
        raise InputError(f"{title} is complex. Give its real part, and damping by modal ratios.")
    A = csr_array(given.real.astype(np.float64))
    if not np.isfinite(A.data).all():
        raise InputError(f"{title} holds NaN or infinite values.")
    A.eliminate_zeros()
    return A
