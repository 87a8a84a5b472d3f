"""The forces of a chain's springs and their slopes, compiled.

A law runs as a postfix program, each step of which acts on all its springs at once.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numba import njit

from structkf._values import Array, IndexArray
from structkf.fem.chain.spring_law import OPERAND_COUNTS, SpringLaw, Tree

# Typed, because numba would compile a function anew for each plain integer that it is given.
FORCE, STIFFNESS, DAMPING = np.arange(3)

_CODES = {name: code for code, name in enumerate(("number", *OPERAND_COUNTS))}
_NUMBER, _DRIFT, _RATE = range(3)
_ABS, _SIGN, _EXP, _LOG, _SIN, _COS, _TAN, _ATAN, _SINH, _COSH, _TANH = range(3, 14)
_ADD, _MUL, _POW, _MIN, _MAX, _LESS, _WHERE = range(14, 21)


class Springs(NamedTuple):
    """``coefficients`` is (4, springs): ``k``, ``k3``, ``c``, ``c3``.

    ``program`` holds rows of an operation's code and a number. Tree j of law i is its rows from
    ``bounds[3 i + j]`` up to the next bound. ``members[i]`` holds the count of the law's
    springs, followed by their indices.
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
        members = np.zeros((len(laws), 1 + table.shape[1]), dtype=np.int64)
        for row, law in zip(members, laws, strict=True):
            numbers = range(1, len(row)) if law.springs is None else law.springs
            row[: 1 + len(numbers)] = [len(numbers), *(i - 1 for i in numbers)]
        program = np.array([step for tree in trees for step in tree], dtype=float).reshape(-1, 2)
        return cls(table, program, np.cumsum([0, *map(len, trees)]), members)

    def forces(self, drifts: Array, rates: Array) -> Array:
        """The forces at (..., springs) drifts and rates."""
        return self._values(FORCE, drifts, rates)

    def slopes(self, drifts: Array, rates: Array) -> tuple[Array, Array]:
        """The forces' derivatives by drift and by rate."""
        return self._values(STIFFNESS, drifts, rates), self._values(DAMPING, drifts, rates)

    def _values(self, which: np.integer, drifts: Array, rates: Array) -> Array:
        e, r = (np.array(a, dtype=float, order="C", ndmin=2) for a in (drifts, rates))
        return _evaluate_rows(self, which, e, r).reshape(drifts.shape)


def _postfix(tree: Tree) -> Iterator[tuple[int, float]]:
    if isinstance(tree, tuple):
        for operand in tree[1:]:
            yield from _postfix(operand)
        yield _CODES[tree[0]], 0.0
    else:
        yield _NUMBER, tree


@njit(cache=True, fastmath={"contract"}, forceinline=True)
def evaluate(springs: Springs, which: int, e: Array, r: Array, out: Array) -> None:
    """``k e + k3 e^3 + c r + c3 r^3`` and the laws, or its derivative by ``e`` or by ``r``."""
    T = springs.coefficients
    if which == FORCE:
        for i in range(len(e)):
            out[i] = e[i] * (T[0, i] + T[1, i] * e[i] ** 2) + r[i] * (T[2, i] + T[3, i] * r[i] ** 2)
    else:
        row, x = (0, e) if which == STIFFNESS else (2, r)
        for i in range(len(e)):
            out[i] = T[row, i] + 3 * T[row + 1, i] * x[i] ** 2
    for law in range(len(springs.members)):
        first, last = springs.bounds[3 * law + which], springs.bounds[3 * law + which + 1]
        _add_law(springs.program[first:last], springs.members[law], e, r, out)


@njit(cache=True)
def _evaluate_rows(springs: Springs, which: int, e: Array, r: Array) -> Array:
    out = np.empty(e.shape)
    for k in range(len(e)):
        evaluate(springs, which, e[k], r[k], out[k])
    return out


@njit(cache=True, error_model="numpy")
def _add_law(program: Array, members: IndexArray, e: Array, r: Array, out: Array) -> None:
    count, top = members[0], -1
    stack = np.empty((len(program), count))
    for step in range(len(program)):
        code, number = int(program[step, 0]), program[step, 1]
        if code <= _RATE:
            top += 1
            source = e if code == _DRIFT else r
            for i in range(count):
                stack[top, i] = number if code == _NUMBER else source[members[i + 1]]
        elif code < _ADD:
            for i in range(count):
                stack[top, i] = _function(code, stack[top, i])
        elif code < _WHERE:
            top -= 1
            for i in range(count):
                stack[top, i] = _operator(code, stack[top, i], stack[top + 1, i])
        else:
            top -= 2
            for i in range(count):
                stack[top, i] = stack[top + 1, i] if stack[top, i] else stack[top + 2, i]
    for i in range(count):
        out[members[i + 1]] += stack[0, i]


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
