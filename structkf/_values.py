"""Array types, and the checks that immutable values run on their fields."""

import math
import sys
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from structkf.errors import InputError

Array: TypeAlias = NDArray[np.float64]
ComplexArray: TypeAlias = NDArray[np.complex128]
IndexArray: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]


def unmasked(values: Any) -> np.ndarray:
    """``values`` as a plain array, with NaN for masked values and for pandas' missing ones."""
    if isinstance(values, list | tuple) and any(
        issubclass(kind, list | tuple | np.ma.MaskedArray) for kind in set(map(type, values))
    ):
        values = [unmasked(item) for item in values]
    array = np.asarray(values)
    if np.ma.is_masked(values):
        array = np.where(np.ma.getmaskarray(values), np.nan, array)
    # Without pandas loaded, none of its values can be here.
    if array.dtype == object and values is not None and (pandas := sys.modules.get("pandas")):
        array = np.array(np.where(pandas.isna(array), np.nan, array).tolist())
    return array


def frozen(values: ArrayLike, name: str, ndim: int | None = None, *, finite: bool = True) -> Array:
    """A read-only, C-ordered float64 copy of ``values``, which errors call ``name``."""
    try:
        if np.iscomplexobj(given := unmasked(values)):
            raise TypeError
        array = np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of real numbers.") from None
    if ndim is not None and array.ndim != ndim:
        raise InputError(f"{name} must have {ndim} dimension(s), but its shape is {array.shape}.")
    if finite and not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinite values. A masked one counts as NaN.")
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


def with_margin(value: float, margin: float) -> str:
    """``24 +- 5``: the margin to one digit, or two if the first is 1, and the value to match."""
    if not (math.isfinite(margin) and margin > 0):
        return f"{value:.4g}"
    return f"{to_margin(value, margin)} +- {to_margin(margin, margin)}"


def to_margin(value: float, margin: float) -> str:
    """``value`` to the last digit that ``with_margin`` gives its margin."""
    if not (math.isfinite(margin) and margin > 0):
        return f"{value:.4g}"
    decimals = -math.floor(math.log10(margin / 2))
    return f"{round(value, decimals) + 0.0:.{max(decimals, 0)}f}"


def settle(instance: object, **fields: object) -> None:
    """Store normalised fields on a frozen dataclass, from its ``__post_init__``."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)
