"""Array types, and the checks that immutable values run on their fields."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from structkf.errors import InputError

Array: TypeAlias = NDArray[np.float64]
ComplexArray: TypeAlias = NDArray[np.complex128]
IndexArray: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]


def frozen(values: ArrayLike, name: str, ndim: int | None = None, *, finite: bool = True) -> Array:
    """A read-only, C-ordered float64 copy of ``values``, which errors call ``name``."""
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of real numbers.") from None
    if ndim is not None and array.ndim != ndim:
        raise InputError(f"{name} must have {ndim} dimension(s), but its shape is {array.shape}.")
    if finite and not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinite values.")
    array.flags.writeable = False
    return array


def positive(value: Any, name: str, *, or_zero: bool = False) -> float:
    """``value`` as a finite float above zero."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, not {value!r}.") from None
    if not math.isfinite(number) or number < 0 or (number == 0 and not or_zero):
        wanted = "zero or positive" if or_zero else "positive"
        raise InputError(f"{name} must be {wanted}, but it is {number:g}.")
    return number


def whole_number(value: Any, name: str) -> int:
    """``value`` as an integer of at least 1."""
    number = positive(value, name)
    if isinstance(value, bool) or not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    return int(number)


def settle(instance: object, **fields: object) -> None:
    """Store normalised fields on a frozen dataclass, from its ``__post_init__``."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)
