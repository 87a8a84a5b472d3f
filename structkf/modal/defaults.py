"""The modes to keep, and their damping, when the user names neither."""

from numpy.typing import ArrayLike

from structkf.diagnostics import warn
from structkf.fem.damping import Rayleigh
from structkf.fem.structure import Structure
from structkf.modal.model import ModalModel
from structkf.modal.reduction import modal_model

TYPICAL_DAMPING = 0.01
MOST_MODES = 120
_MODES_WITHOUT_A_RATE = 20


def typical_damping() -> float:
    """The ratio for a model that has none, with a warning."""
    warn(
        "damping-assumed",
        f"No damping was given, so {TYPICAL_DAMPING:.0%} of critical is assumed for every mode.",
    )
    return TYPICAL_DAMPING


def reduced_for(
    structure: Structure,
    sample_rate: float | None,
    *,
    count: int | None = None,
    max_frequency: float | None = None,
    min_frequency: float | None = None,
    damping: ArrayLike | Rayleigh | None = None,
    static_correction: bool = False,
) -> ModalModel:
    """``modal_model``, by default with the modes that a record at this rate can show.

    A small lumped structure keeps them all, since its force also drives those above the band. A
    structure with no damping of its own gets a typical ratio, and a warning says so.
    """
    lumped = not structure.continuous and structure.dof_count <= MOST_MODES
    if isinstance(damping, list) and len(damping) > 1 and not (count or max_frequency):
        count = len(damping)
    if count is None and max_frequency is None and not lumped:
        count = MOST_MODES if sample_rate else _MODES_WITHOUT_A_RATE
        max_frequency = 0.45 * sample_rate if sample_rate else None
    if damping is None and not structure.damping.count_nonzero():
        damping = typical_damping()
    return modal_model(
        structure,
        count=count,
        max_frequency=max_frequency,
        min_frequency=min_frequency,
        damping=damping,
        static_correction=static_correction,
    )
