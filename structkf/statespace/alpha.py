"""The generalized-alpha integrator as a state space (Aucejo, De Smet and Deu 2019)."""

from dataclasses import dataclass

import numpy as np

from structkf.errors import InputError
from structkf.statespace.motion import Motion
from structkf.statespace.system import StateSpace


@dataclass(frozen=True)
class GeneralizedAlpha:
    """A second-order accurate member of the generalized-alpha family.

    Use the three constructors rather than the raw weights.

    Args:
        alpha_m: The inertia is balanced at ``t[k+1] - alpha_m h``.
        alpha_f: The other forces are balanced at ``t[k+1] - alpha_f h``.
    """

    alpha_m: float
    alpha_f: float

    def __post_init__(self) -> None:
        if not self.alpha_m <= self.alpha_f <= 0.5:
            raise InputError("Generalized-alpha is stable only for alpha_m <= alpha_f <= 1/2.")

    @classmethod
    def with_spectral_radius(cls, radius: float = 1.0) -> "GeneralizedAlpha":
        """Chung and Hulbert's scheme.

        Args:
            radius: The factor, from 0 to 1, by which very high modes shrink at each step.

        Returns:
            The scheme.
        """
        if not 0 <= radius <= 1:
            raise InputError(f"The spectral radius must lie between 0 and 1, but it is {radius:g}.")
        return cls((2 * radius - 1) / (1 + radius), radius / (1 + radius))

    @classmethod
    def newmark(cls) -> "GeneralizedAlpha":
        """Newmark's average acceleration, ``gamma = 1/2`` and ``beta = 1/4``."""
        return cls(0.0, 0.0)

    @classmethod
    def hht(cls, alpha: float = 0.05) -> "GeneralizedAlpha":
        """Hilber, Hughes and Taylor's scheme.

        Args:
            alpha: From 0, with no numerical damping, to 1/3.

        Returns:
            The scheme.
        """
        if not 0 <= alpha <= 1 / 3:
            raise InputError(f"HHT's alpha must lie between 0 and 1/3, but it is {alpha:g}.")
        return cls(0.0, alpha)

    def discretise(self, motion: Motion, step: float) -> StateSpace:
        """The state space for the state ``(q, q', q'') - Bp u``, with ``shift = Bp``."""
        am, af, h = self.alpha_m, self.alpha_f, step
        gamma, beta = 0.5 + af - am, (1 + af - am) ** 2 / 4
        W, Z, I = motion.W, motion.Z, np.eye(len(motion.W))
        # Solving for the new acceleration avoids the differences of large terms that the
        # paper's form, which solves for the displacement, has at small steps.
        predict = np.kron([[1, h, (0.5 - beta) * h**2], [0, 1, (1 - gamma) * h], [0, 0, 0]], I)
        correct = np.kron([[beta * h**2], [gamma * h], [1]], I)
        after = np.hstack([(1 - af) * W, (1 - af) * Z, (1 - am) * I])
        before = np.hstack([af * W, af * Z, am * I])
        gain = correct @ np.linalg.inv(after @ correct)
        A = predict - gain @ (after @ predict + before)
        A, G, C = motion.arrange(A, gain @ motion.L, np.hstack(tuple(motion.S)))
        Bp = (1 - af) * G
        return StateSpace(A, A @ Bp + af * G, C, C @ Bp + motion.direct, step, shift=Bp)
