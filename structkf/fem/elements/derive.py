"""Derives the reference element matrices with sympy. Nothing imports this at run time.

``python -m structkf.fem.elements.derive`` rewrites ``tables.py``.
"""

from pathlib import Path

import sympy as sp

s, t = sp.symbols("s t")

CONTROL_POINTS = ("300", "030", "003", "210", "120", "021", "012", "102", "201", "111")


def hermite_tables() -> dict[str, sp.Matrix]:
    """The cubics on 0 <= s <= 1 that interpolate ``(w(0), w'(0), w(1), w'(1))``."""
    powers = sp.Matrix([[1, s, s**2, s**3]])
    conditions = [powers.diff(s, order).subs(s, end) for end in (0, 1) for order in (0, 1)]
    coefficients = sp.Matrix.vstack(*conditions).inv()
    N = powers * coefficients
    # Curvature is linear, so two orthonormal polynomials give its energy as a sum of squares.
    legendre = sp.Matrix([1, sp.sqrt(3) * (2 * s - 1)])
    return {
        "HERMITE_COEFFICIENTS": coefficients,
        "HERMITE_MASS": (N.T * N).integrate((s, 0, 1)),
        "HERMITE_STIFFNESS_ROOT": (legendre * N.diff(s, 2)).integrate((s, 0, 1)),
    }


def triangle_tables() -> dict[str, sp.Matrix]:
    """The cubic Bernstein polynomials on the triangle (0, 0), (1, 0), (0, 1)."""
    L = sp.Matrix([[1 - s - t, s, t]])
    N = sp.Matrix([[_bernstein(L, name) for name in CONTROL_POINTS]])
    exponents = [(i, j) for i in range(4) for j in range(4 - i)]
    coefficients = [[sp.Poly(n, s, t).coeff_monomial(e) for n in N] for e in exponents]
    hessian = sp.Matrix.vstack(N.diff(s, 2), N.diff(t, 2), N.diff(s, t))
    corners = [hessian.subs({s: a, t: b}) for a, b in ((0, 0), (1, 0), (0, 1))]
    return {
        "CUBIC_EXPONENTS": sp.Matrix(exponents),
        "CUBIC_COEFFICIENTS": sp.Matrix(coefficients),
        "CUBIC_MASS": (N.T * N).applyfunc(_triangle_mean),
        "CUBIC_CORNER_HESSIANS": sp.Matrix.vstack(*corners),
        "LINEAR_MASS_ROOT": (L.T * L).applyfunc(_triangle_mean).cholesky().T,
    }


def _bernstein(L: sp.Matrix, name: str) -> sp.Expr:
    return 6 * sp.prod(x ** int(n) / sp.factorial(int(n)) for x, n in zip(L, name, strict=True))


def _triangle_mean(polynomial: sp.Expr) -> sp.Expr:
    f = sp.factorial
    terms = sp.Poly(polynomial, s, t).terms()
    return sum(2 * c * f(i) * f(j) / f(i + j + 2) for (i, j), c in terms)


def source() -> str:
    """The text of ``tables.py``."""
    lines = [
        '"""Reference element matrices, written by ``python -m structkf.fem.elements.derive``."""',
        "",
        "import numpy as np",
        "",
        "# fmt: off",
    ]
    for name, table in (hermite_tables() | triangle_tables()).items():
        divisor = sp.lcm([sp.denom(entry) for entry in table])
        rows = [f"    {row},".replace("sqrt", "np.sqrt") for row in (table * divisor).tolist()]
        lines += [f"{name} = np.array([", *rows, "])" if divisor == 1 else f"]) / {divisor}"]
    return "\n".join([*lines, "# fmt: on", ""])


if __name__ == "__main__":
    Path(__file__).with_name("tables.py").write_text(source(), encoding="utf-8")
