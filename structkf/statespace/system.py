"""Linear systems in continuous and in discrete time."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from structkf._values import Array, ComplexArray, IndexArray, frozen, positive, settle, unmasked
from structkf.channels import Load, Sensor
from structkf.errors import InputError


def _checked(A: Array, B: Array, C: Array, D: Array) -> dict[str, Array]:
    A, B, C, D = (frozen(M, name, 2) for M, name in zip((A, B, C, D), "ABCD", strict=True))
    n = len(A)
    if A.shape != (n, n) or len(B) != n or C.shape[1] != n or D.shape != (len(C), B.shape[1]):
        raise InputError(
            f"A {A.shape}, B {B.shape}, C {C.shape} and D {D.shape} do not fit together. They are "
            "(states, states), (states, inputs), (outputs, states) and (outputs, inputs)."
        )
    return {"A": A, "B": B, "C": C, "D": D}


def diagonal_blocks(A: Array) -> IndexArray:
    """The bounds of the smallest diagonal blocks of ``A``: block i is ``[b[i], b[i + 1])``."""
    index = np.arange(len(A))
    reach = np.where((A != 0) | (A.T != 0), index, index[:, None]).max(axis=1, initial=0)
    return np.concatenate(([0], index[np.maximum.accumulate(reach) <= index] + 1))


@dataclass(frozen=True, eq=False)
class ContinuousSystem:
    """``dx/dt = A x + B u`` and ``y = C x + D u``."""

    A: Array
    B: Array
    C: Array
    D: Array

    def __post_init__(self) -> None:
        settle(self, **_checked(self.A, self.B, self.C, self.D))


@dataclass(frozen=True, eq=False)
class StateSpace:
    """``x[k+1] = A x[k] + B u[k]`` and ``y[k] = C x[k] + D u[k]``, every ``step`` seconds.

    Args:
        A: (states, states).
        B: (states, inputs).
        C: (outputs, states).
        D: (outputs, inputs).
        step: In seconds.
        shift: (states, inputs). A scheme in which the next force moves the next state (first-order
            hold, generalized-alpha) takes this form by a change of state: the physical state is ``x
            + shift @ u``.
        sensors: What the outputs are, where that is known.
        loads: What the inputs are. One marked ``known`` is given to the estimators.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    step: float = 1.0
    _: KW_ONLY
    shift: Array | None = None
    sensors: Sequence[Sensor] = ()
    loads: Sequence[Load] = ()

    def __post_init__(self) -> None:
        settle(self, **_checked(self.A, self.B, self.C, self.D))
        settle(self, step=positive(self.step, "The time step"))
        settle(self, sensors=tuple(self.sensors), loads=tuple(self.loads))
        if self.shift is not None:
            settle(self, shift=frozen(self.shift, "shift", 2))
        p, m = self.D.shape
        if len(self.sensors) not in (0, p) or len(self.loads) not in (0, m):
            raise InputError(f"The system needs {p} sensors and {m} loads, or none of either.")

    @property
    def state_count(self) -> int:
        """The number of states."""
        return len(self.A)

    @property
    def input_count(self) -> int:
        """The number of inputs, known and unknown."""
        return self.B.shape[1]

    @property
    def output_count(self) -> int:
        """The number of outputs."""
        return len(self.C)

    @property
    def known_inputs(self) -> list[int]:
        """The columns of the inputs that are given."""
        return [j for j, load in enumerate(self.loads) if load.known]

    @property
    def unknown_inputs(self) -> list[int]:
        """The columns of the inputs that are estimated."""
        known = self.known_inputs
        return [j for j in range(self.input_count) if j not in known]

    @cached_property
    def blocks(self) -> IndexArray:
        """The bounds of the diagonal blocks of ``A``; ``[0, states]`` when it is full."""
        return diagonal_blocks(self.A)

    def select(
        self, *, outputs: Sequence[int] | None = None, inputs: Sequence[int] | None = None
    ) -> "StateSpace":
        """The same states with some of the outputs or inputs."""
        i = list(range(self.output_count) if outputs is None else outputs)
        j = list(range(self.input_count) if inputs is None else inputs)
        return replace(
            self,
            B=self.B[:, j],
            C=self.C[i],
            D=self.D[i][:, j],
            shift=None if self.shift is None else self.shift[:, j],
            sensors=[self.sensors[k] for k in i] if self.sensors else (),
            loads=[self.loads[k] for k in j] if self.loads else (),
        )

    def to_scipy(self) -> Any:
        """The same matrices as a ``scipy.signal.StateSpace``."""
        from scipy import signal

        return signal.StateSpace(self.A, self.B, self.C, self.D, dt=self.step)

    def to_control(self) -> Any:
        """The same matrices as a python-control system, which needs that package."""
        try:
            import control
        except ImportError:
            raise InputError("python-control is not installed. Run: pip install control") from None
        return control.ss(self.A, self.B, self.C, self.D, self.step)

    def frequency_response(self, frequencies: Array) -> ComplexArray:
        """``C inv(z I - A) B + D``.

        Args:
            frequencies: In Hz, (lines,). A complex one, ``f - i s / (2 pi)``, gives the response
                under the window ``exp(-s t)``.

        Returns:
            The responses, (lines, outputs, inputs).
        """
        z = np.exp(2j * np.pi * self.step * np.atleast_1d(unmasked(frequencies)))
        H = np.tile(self.D.astype(complex), (len(z), 1, 1))
        for start, stop in pairwise(self.blocks):
            block, size = slice(start, stop), stop - start
            batch = max(1, 2**22 // size**2)
            for k in range(0, len(z), batch):
                pencil = z[k : k + batch, None, None] * np.eye(size) - self.A[block, block]
                H[k : k + batch] += self.C[:, block] @ np.linalg.solve(pencil, self.B[None, block])
        return H
