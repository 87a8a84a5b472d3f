"""The priors of a structure: its material, supports, joints, suspension and damping."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from structkf._values import Array
from structkf.estimation.priors.parameters import Parameter
from structkf.estimation.priors.tolerances import Tolerances
from structkf.fem.restraints import Restraint

# Against rotation, in D / a or EI / L. A bolted edge has 1.5 to 40, and a bearing or knife edge
# up to a few.
CLAMP, PIN = 12.0, 0.8
STATED = 0.25  # of the tolerance, for a stiffness that the user gave

# Foam or cords put the rigid-body modes at a fraction of the first resonance, and damp them well.
# Half of that damping is the bed's, which all modes share, and half is each rigid-body mode's own.
SUSPENSION_FREQUENCY, SUSPENSION_DAMPING = 0.15, 0.08
UNEVEN_SUSPENSION = 10.0  # times the general term, among the rigid-body modes

LEAST_DAMPING = 0.002  # of critical: bare metal in air, which is the prior of an undamped model

# A measured model is off only by what changed since its calibration: this share of the tolerances
# of a drawing's poles, and this much in each mode's row.
MEASURED, ROW_ERROR = 0.3, 0.03

DRIFT = {"stiffness": 0.004, "damping": 0.05, "support": 0.02, "gain": 0.003}
"""What changes between a calibration and a later record, as a share. Ten kelvin change a metal's
modulus by 0.4 %, and a piezoelectric sensitivity by about as much."""

FIELD_TERMS, FIELD_ORDER = 40, 12  # of the thickness field: how many, and half waves along the body
NEIGHBOURS = 2  # on either side of a mode: those that the general term mixes it with


def material(tolerances: Tolerances, *, thin: bool) -> list[Parameter]:
    """Factors on all stiffness and mass. A ``thin`` body's go as its thickness cubed, and once."""
    return [
        Parameter("stiffness", 1.0, tolerances.stiffness),
        Parameter("mass", 1.0, tolerances.mass),
        Parameter("thickness", 1.0, tolerances.thickness * thin),
    ]


def restraints(drawn: Sequence[Restraint], tolerances: Tolerances) -> list[Parameter]:
    """Each support's stiffness in its own unit, and each joint's as a share of the solid's."""

    def prior(number: int, restraint: Restraint) -> Parameter:
        spread = tolerances.supports * (STATED if restraint.stated else 1.0)
        if restraint.kind == "joint":  # a lap has 0.15 to 0.8 of the solid's stiffness
            return Parameter("joint", restraint.drawn, spread / 2, number)
        typical = CLAMP if restraint.drawn else PIN
        return Parameter(
            "support", restraint.drawn if restraint.stated else typical, spread, number
        )

    return [prior(number, restraint) for number, restraint in enumerate(drawn)]


def suspension(first_resonance: float, tolerances: Tolerances) -> list[Parameter]:
    """An even elastic bed under a free body: its angular frequency, and its damping ratio."""
    return [
        Parameter(
            "suspension", SUSPENSION_FREQUENCY * first_resonance, tolerances.supports * 2 / 3
        ),
        Parameter("suspension damping", SUSPENSION_DAMPING, tolerances.damping),
    ]


def damping(tolerances: Tolerances) -> list[Parameter]:
    """The factor that the damping of all modes shares."""
    return [Parameter("damping", 1.0, tolerances.damping)]


def spring_parts(tolerances: Tolerances) -> list[Parameter]:
    """The factors that all of a chain's springs share, by the chain's names for their parts."""
    return [
        Parameter("stiffnesses", 1.0, tolerances.stiffness),
        Parameter("dampings", 1.0, tolerances.damping),
        Parameter("cubic_stiffnesses", 1.0, tolerances.nonlinearity),
        Parameter("cubic_dampings", 1.0, tolerances.nonlinearity),
        Parameter("laws", 1.0, tolerances.nonlinearity),
    ]


def pole_priors(tolerances: Tolerances) -> tuple[float, float]:
    """The standard deviations of one mode's frequency and damping, as shares."""
    shared = np.hypot(tolerances.stiffness, tolerances.mass) / 2
    return float(np.hypot(tolerances.frequency, shared)), float(np.sqrt(2) * tolerances.damping)


def mixed_pairs(modes: int) -> np.ndarray:
    """The (2, pairs) entries of the modal stiffness that the general term moves, diagonal first.

    Each has the standard deviation ``2 tolerance w[a] w[b]``, as in Soize's non-parametric model.
    Distant modes mix too little to matter, since the mixing falls with their gap in frequency.
    """
    pairs = [(a, a + gap) for gap in range(NEIGHBOURS + 1) for a in range(modes - gap)]
    return np.array(pairs, dtype=np.int64).reshape(-1, 2).T


def thickness_field(points: Array) -> Array:
    """The (terms, points) of a smooth random field of unit variance and no mean.

    They are the longest cosines in the points' bounding box, with sizes that go as their length.
    """
    low, sides = points.min(axis=0), np.ptp(points, axis=0)
    sides = np.maximum(sides, 1e-6 * sides.max())
    orders = np.array(list(product(range(FIELD_ORDER + 1), repeat=len(sides))))[1:]
    wavenumbers = np.linalg.norm(orders / sides, axis=1) * sides.max()
    kept = np.argsort(wavenumbers, kind="stable")[:FIELD_TERMS]
    kept = kept[wavenumbers[kept] <= FIELD_ORDER]
    terms = np.cos(np.pi * orders[kept, None] * (points - low) / sides).prod(axis=2)
    terms /= wavenumbers[kept, None]
    return terms / np.sqrt((terms**2).sum(axis=0).mean())
