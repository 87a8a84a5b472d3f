"""The memory that a structure's matrices and modes take, as measured on plates."""

PLATE_COUPLINGS = 33
"""The entries in a row of a plate's stiffness."""
FEW_MODES = 30
"""A recommended mesh leaves room for so many modes."""

_ASSEMBLY = 105  # bytes for each entry of the stiffness, at the peak of assembling it and the mass
_FACTORS = 32  # bytes for each entry, times the fourth root of the DOFs, as the factors fill in
_LANCZOS_COPIES, _DENSE_COPIES = 8, 7  # of the vectors, held at one time


def assembly_bytes(dofs: float, couplings: float) -> float:
    """For a stiffness and a mass with so many ``couplings`` in each row."""
    return _ASSEMBLY * dofs * couplings


def modal_bytes(dofs: float, couplings: float, modes: float, massed: float | None = None) -> float:
    """For those matrices, their factors, and the lowest ``modes``.

    Past a quarter of the DOFs that have mass, all modes are found at once.
    """
    massed = dofs if massed is None else massed
    vectors = _LANCZOS_COPIES * modes if 4 * modes <= massed else _DENSE_COPIES * massed
    # The factors of a chain or a beam, whose rows reach only their neighbours, do not fill in.
    fill = dofs**0.25 if couplings > 6 else 4.0
    return assembly_bytes(dofs, couplings) + dofs * (_FACTORS * couplings * fill + 8 * vectors)
