"""Force laws of springs, written in sympy and kept as plain trees."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

from structkf._values import settle, whole_number
from structkf.errors import InputError

Tree: TypeAlias = float | tuple[Any, ...]
"""A number, or an operation's name followed by its operands: ``("mul", 3.0, ("drift",))``."""

FUNCTIONS = ("abs", "sign", "exp", "log", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh")
OPERAND_COUNTS = {
    **dict.fromkeys(("drift", "rate"), 0),
    **dict.fromkeys(FUNCTIONS, 1),
    **dict.fromkeys(("add", "mul", "pow", "min", "max", "less"), 2),
    "where": 3,
}


@dataclass(frozen=True, kw_only=True)
class SpringLaw:
    """A force that depends on a spring's drift and its rate, and adds to the spring's own.

    Make one with ``from_expression``.

    Attributes:
        force: In N, as a plain tree of operations.
        stiffness: Its derivative by the drift.
        damping: Its derivative by the rate.
        springs: The numbers of those that follow the law, from 1. None stands for all.
    """

    force: Tree
    stiffness: Tree
    damping: Tree
    springs: Sequence[int] | None = None

    def __post_init__(self) -> None:
        for name in ("force", "stiffness", "damping"):
            settle(self, **{name: _checked(getattr(self, name))})
        if self.springs is not None:
            given = self.springs if hasattr(self.springs, "__iter__") else [self.springs]
            numbers = {whole_number(i, "The number of a law's spring") for i in given}
            settle(self, springs=tuple(sorted(numbers)))

    @classmethod
    def from_expression(
        cls,
        force: Any,
        drift: Any = None,
        rate: Any = None,
        *,
        springs: Sequence[int] | None = None,
    ) -> Self:
        """The law of a sympy expression.

        Args:
            force: The expression, in N. It must be zero at rest.
            drift: Its symbol for the spring's drift, in m.
            rate: Its symbol for the drift's rate, in m/s.
            springs: The numbers of those that follow the law, from 1. By default all.

        Returns:
            The law, with its derivatives.

        Raises:
            InputError: If ``force`` is text, or holds other symbols or an unknown function.
        """
        import sympy

        if not isinstance(force, sympy.Expr):
            raise InputError(
                f"A spring law is a sympy expression, not a {type(force).__name__}. Make its "
                "symbols with sympy.symbols; text is never parsed."
            )
        # Derivatives of abs and sign take their plain forms only for real symbols.
        real = e, r = sympy.Symbol("drift", real=True), sympy.Symbol("rate", real=True)
        symbols = {s: to for s, to in zip((drift, rate), real, strict=True) if s is not None}
        if others := sorted(map(str, force.free_symbols - set(symbols))):
            raise InputError(
                f"The spring law holds the symbols {', '.join(others)}. Name them as its drift or "
                "rate, or substitute numbers for them."
            )
        g = force.xreplace(symbols)
        return cls(
            force=_tree(g), stiffness=_tree(g.diff(e)), damping=_tree(g.diff(r)), springs=springs
        )


def _checked(tree: Any) -> Tree:
    if isinstance(tree, int | float) and math.isfinite(tree):
        return float(tree)
    if isinstance(tree, tuple | list) and tree and isinstance(tree[0], str):
        name, *operands = tree
        if OPERAND_COUNTS.get(name) == len(operands):
            return (name, *map(_checked, operands))
    raise InputError(f"{tree!r} is no part of a spring law. Use SpringLaw.from_expression.")


def _tree(node: Any) -> Tree:
    name = type(node).__name__.lower()
    if node.is_Symbol:
        return (node.name,)
    if node.is_number:
        if not (node.is_real and node.is_finite):
            raise InputError(f"A spring law must be real and finite, but it holds {node}.")
        return float(node)
    if name == "diracdelta":  # The slope at a jump is taken from either side of it.
        return 0.0
    if name == "heaviside":
        return ("add", 0.5, ("mul", 0.5, ("sign", _tree(node.args[0]))))
    if name == "piecewise":
        tree: Tree = 0.0
        for value, condition in reversed(node.args):
            tree = ("where", _condition(condition), _tree(value), tree)
        return tree
    if name in FUNCTIONS:
        return (name, _tree(node.args[0]))
    if OPERAND_COUNTS.get(name) == 2:
        return _folded(name, [_tree(operand) for operand in node.args])
    raise InputError(
        f"A spring law cannot use {type(node).__name__}. Write it with arithmetic, Piecewise, "
        f"Min, Max, Heaviside, {', '.join(FUNCTIONS)}."
    )


def _condition(node: Any) -> Tree:
    """A tree that is 1 where the condition holds, and else 0."""
    name = type(node).__name__
    if name in ("BooleanTrue", "BooleanFalse"):
        return float(bool(node))
    if name in ("And", "Or"):
        return _folded("min" if name == "And" else "max", [_condition(c) for c in node.args])
    if name in ("StrictLessThan", "StrictGreaterThan"):
        return ("less", _tree(node.lts), _tree(node.gts))
    if name in ("LessThan", "GreaterThan"):
        return ("less", ("less", _tree(node.gts), _tree(node.lts)), 0.5)
    raise InputError(f"A spring law's conditions are inequalities, not {node}.")


def _folded(name: str, operands: list[Tree]) -> Tree:
    tree = operands[0]
    for operand in operands[1:]:
        tree = (name, tree, operand)
    return tree
