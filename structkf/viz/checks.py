"""Checks on what a picture is given."""

from collections.abc import Mapping
from typing import TypeAlias

from numpy.typing import ArrayLike

from structkf._values import Array, frozen
from structkf.errors import InputError
from structkf.estimation.result import Result

Reference: TypeAlias = ArrayLike | Mapping[str, ArrayLike] | None


def require_result(result: object) -> None:
    """Refuse anything but a result."""
    if not isinstance(result, Result):
        raise InputError(f"This picture needs an estimate's Result, not a {type(result).__name__}.")


def references(result: Result, reference: Reference) -> dict[str, Array]:
    """True forces by name. A bare array belongs to the strongest force."""
    if reference is None:
        return {}
    if not isinstance(reference, Mapping):
        reference = {result.forces[0].name if result.forces else "force": reference}
    truth = {name: frozen(u, f'The reference "{name}"', 1) for name, u in reference.items()}
    if any(len(u) != len(result.time) for u in truth.values()):
        raise InputError(f"A reference force needs {len(result.time)} samples, as the result has.")
    return truth
