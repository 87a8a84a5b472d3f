"""The forces of a chain's springs and their slopes, compiled.

Arrays are (springs, cases), so that one pass serves one state or a whole ensemble. A law runs as
a postfix program, each step of which acts on all its springs and cases at once.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numba import njit

from structkf._values import Array, IndexArray
from structkf.fem.spring_law import OPERAND_COUNTS, SpringLaw, Tree

FORCE, STIFFNESS, DAMPING = range(3)

_CODES = {name: code for code, name in enumerate(("number", *OPERAND_COUNTS))}
_NUMBER, _DRIFT, _RATE = range(3)
_ABS, _SIGN, _EXP, _LOG, _SIN, _COS, _TAN, _ATAN, _SINH, _COSH, _TANH = range(3, 14)
_ADD, _MUL, _POW, _MIN, _MAX, _LESS, _WHERE = range(14, 21)


class Springs(NamedTuple):
    """``coefficients`` is (4, springs): ``k``, ``k3``, ``c``, ``c3``.

    ``program`` holds rows of an operation's code and a number. Tree j of law i is its rows from
    ``bounds[3 i + j]`` up to the next bound, and applies where ``members[i]`` is set.
    """

    coefficients: Array
    program: Array
    bounds: IndexArray
    members: IndexArray

    @classmethod
    def of(cls, coefficients: Sequence[Array], laws: Sequence[SpringLaw]) -> "Springs":
        """Compile the laws."""
        table = np.array(coefficients, dtype=float)
        trees = [list(_postfix(t)) for law in laws for t in (law.force, law.stiffness, law.damping)]
        members = np.zeros((len(laws), table.shape[1]), dtype=np.int64)
        for row, law in zip(members, laws, strict=True):
            row[slice(None) if law.springs is None else np.array(law.springs, dtype=int) - 1] = 1
        program = np.array([step for tree in trees for step in tree], dtype=float).reshape(-1, 2)
        return cls(table, program, np.cumsum([0, *map(len, trees)]), members)

    def forces(self, drifts: Array, rates: Array) -> Array:
        """The forces at (..., springs) drifts and rates."""
        return self._values(FORCE, drifts, rates)

    def slopes(self, drifts: Array, rates: Array) -> tuple[Array, Array]:
        """The forces' derivatives by drift and by rate."""
        return self._values(STIFFNESS, drifts, rates), self._values(DAMPING, drifts, rates)

    def _values(self, which: int, drifts: Array, rates: Array) -> Array:
        e, r = (
            np.array(a.reshape(-1, a.shape[-1]).T, dtype=float, order="C") for a in (drifts, rates)
        )
        out = np.empty_like(e)
        evaluate(self, which, e, r, out)
        return out.T.reshape(drifts.shape)


def _postfix(tree: Tree) -> Iterator[tuple[int, float]]:
    if isinstance(tree, tuple):
        for operand in tree[1:]:
            yield from _postfix(operand)
        yield _CODES[tree[0]], 0.0
    else:
        yield _NUMBER, tree


@njit(cache=True, fastmath={"contract"})
def evaluate(springs: Springs, which: int, e: Array, r: Array, out: Array) -> None:
    """``k e + k3 e^3 + c r + c3 r^3`` and the laws, or its derivative by ``e`` or by ``r``."""
    table = springs.coefficients
    for i in range(len(e)):
        k, k3, c, c3 = table[0, i], table[1, i], table[2, i], table[3, i]
        for j in range(e.shape[1]):
            if which == FORCE:
                out[i, j] = e[i, j] * (k + k3 * e[i, j] ** 2) + r[i, j] * (c + c3 * r[i, j] ** 2)
            elif which == STIFFNESS:
                out[i, j] = k + 3 * k3 * e[i, j] ** 2
            else:
                out[i, j] = c + 3 * c3 * r[i, j] ** 2
    if len(springs.members):
        add_laws(springs, which, e, r, out)


@njit(cache=True, error_model="numpy")
def add_laws(springs: Springs, which: int, e: Array, r: Array, out: Array) -> None:
    """Add the laws' share of ``evaluate`` to ``out``."""
    cases = e.shape[1]
    for law in range(len(springs.members)):
        chosen = np.nonzero(springs.members[law])[0]
        first, last = springs.bounds[3 * law + which], springs.bounds[3 * law + which + 1]
        stack = np.empty((last - first, len(chosen) * cases))
        top = -1
        for step in range(first, last):
            code, number = int(springs.program[step, 0]), springs.program[step, 1]
            if code <= _RATE:
                top += 1
                source = e if code == _DRIFT else r
                for i in range(len(chosen)):
                    for j in range(cases):
                        stack[top, i * cases + j] = source[chosen[i], j] if code else number
            elif code < _ADD:
                for i in range(stack.shape[1]):
                    stack[top, i] = _function(code, stack[top, i])
            elif code < _WHERE:
                top -= 1
                for i in range(stack.shape[1]):
                    stack[top, i] = _operator(code, stack[top, i], stack[top + 1, i])
            else:
                top -= 2
                for i in range(stack.shape[1]):
                    stack[top, i] = stack[top + 1, i] if stack[top, i] else stack[top + 2, i]
        for i in range(len(chosen)):
            for j in range(cases):
                out[chosen[i], j] += stack[0, i * cases + j]


@njit(cache=True, error_model="numpy")
def _function(code: int, x: float) -> float:
    if code <= _SIGN:
        return abs(x) if code == _ABS else np.sign(x)
    if code <= _LOG:
        return np.exp(x) if code == _EXP else np.log(x)
    if code <= _COS:
        return np.sin(x) if code == _SIN else np.cos(x)
    if code <= _ATAN:
        return np.tan(x) if code == _TAN else np.arctan(x)
    if code <= _COSH:
        return np.sinh(x) if code == _SINH else np.cosh(x)
    return np.tanh(x)


@njit(cache=True, error_model="numpy")
def _operator(code: int, a: float, b: float) -> float:
    if code <= _MUL:
        return a + b if code == _ADD else a * b
    if code == _POW:
        return a * a if b == 2 else a * a * a if b == 3 else a**b
    if code <= _MAX:
        return min(a, b) if code == _MIN else max(a, b)
    return 1.0 if a < b else 0.0
