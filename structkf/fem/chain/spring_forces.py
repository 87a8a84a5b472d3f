"""The forces of a chain's springs and their slopes, compiled.

A law runs as a postfix program, each step of which acts on all its springs at once.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from structkf._compiled import kernel, subroutine
from structkf._values import Array, IndexArray
from structkf.fem.chain.spring_law import OPERAND_COUNTS, SpringLaw, Tree

_CODES = {name: code for code, name in enumerate(("number", *OPERAND_COUNTS))}
_NUMBER, _DRIFT, _RATE = range(3)
_ABS, _SIGN, _EXP, _LOG, _SIN, _COS, _TAN, _ATAN, _SINH, _COSH, _TANH = range(3, 14)
_ADD, _MUL, _POW, _MIN, _MAX, _LESS, _WHERE = range(14, 21)


class Laws(NamedTuple):
    """The laws of ``Springs``, with a ``stack`` for their programs to work on."""

    program: Array
    bounds: IndexArray
    members: IndexArray
    stack: Array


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

    def laws(self) -> Laws | None:
        """None if there are none, which spares compiling their interpreter."""
        if not len(self.members):
            return None
        stack = np.empty((len(self.program), self.coefficients.shape[1]))
        return Laws(self.program, self.bounds, self.members, stack)

    def forces(self, drifts: Array, rates: Array) -> Array:
        """The forces at (..., springs) drifts and rates."""
        return self.table(_paired(drifts, rates), 1).reshape(drifts.shape)

    def slopes(self, drifts: Array, rates: Array) -> tuple[Array, Array]:
        """The forces' derivatives by drift and by rate."""
        table = self.table(_paired(drifts, rates), 3)
        return table[:, 1].reshape(drifts.shape), table[:, 2].reshape(drifts.shape)

    def table(self, motion: Array, rows: int) -> Array:
        """For (cases, 2, springs) drifts and rates, the 1 or 3 ``rows`` of ``evaluate``."""
        out = np.empty((len(motion), rows, motion.shape[2]))
        _evaluate_cases(self.coefficients, self.laws(), motion, out)
        return out


def _paired(drifts: Array, rates: Array) -> Array:
    return np.array([drifts, rates], float).reshape(2, -1, drifts.shape[-1]).swapaxes(0, 1).copy()


def _postfix(tree: Tree) -> Iterator[tuple[int, float]]:
    if isinstance(tree, tuple):
        for operand in tree[1:]:
            yield from _postfix(operand)
        yield _CODES[tree[0]], 0.0
    else:
        yield _NUMBER, tree


@subroutine
def evaluate(coefficients: Array, laws: Laws | None, motion: Array, out: Array, rows: int) -> None:
    """``k e + k3 e^3 + c r + c3 r^3`` and the laws, for ``motion = [e; r]``, into ``out[0]``.

    With three ``rows``, its derivatives by ``e`` and by ``r`` follow.
    """
    T = coefficients
    for i in range(T.shape[1]):
        e, r = motion[0, i], motion[1, i]
        out[0, i] = e * (T[0, i] + T[1, i] * (e * e)) + r * (T[2, i] + T[3, i] * (r * r))
    for v in range(rows - 1):
        for i in range(T.shape[1]):
            out[v + 1, i] = T[2 * v, i] + 3 * T[2 * v + 1, i] * (motion[v, i] * motion[v, i])
    if laws is not None:
        for law in range(len(laws.members)):
            for row in range(rows):
                program = laws.program[laws.bounds[3 * law + row] : laws.bounds[3 * law + row + 1]]
                _add_law(program, laws.members[law], laws.stack, motion, out[row])


@kernel
def _evaluate_cases(coefficients: Array, laws: Laws | None, motion: Array, out: Array) -> None:
    for case in range(len(motion)):
        evaluate(coefficients, laws, motion[case], out[case], out.shape[1])


@subroutine
def _add_law(program: Array, members: IndexArray, stack: Array, motion: Array, out: Array) -> None:
    count, top = members[0], -1
    for step in range(len(program)):
        code, number = int(program[step, 0]), program[step, 1]
        if code <= _RATE:
            top += 1
            for i in range(count):
                stack[top, i] = number if code == _NUMBER else motion[code - _DRIFT, members[i + 1]]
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


@subroutine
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


@subroutine
def _operator(code: int, a: float, b: float) -> float:
    if code <= _MUL:
        return a + b if code == _ADD else a * b
    if code == _POW:
        return a * a if b == 2 else a * a * a if b == 3 else a**b
    if code <= _MAX:
        return min(a, b) if code == _MIN else max(a, b)
    return 1.0 if a < b else 0.0
