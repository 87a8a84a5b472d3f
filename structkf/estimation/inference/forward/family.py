"""All that fixes the meaning of a structure's unknowns, so that they can be stored."""

from dataclasses import dataclass

from structkf._values import Array
from structkf.estimation.priors.tolerances import Tolerances
from structkf.modal.model import ModalModel


@dataclass(frozen=True, eq=False, kw_only=True)
class Family:
    """The lowest ``count`` modes of the ``drawn`` model, ``built`` or not, with ``points`` spread
    over it, for a ``band`` in Hz and with no pole below ``slowest`` rad/s.

    Once found, the basis is ``vectors`` times ``turn``. Another machine may find other signs.
    """

    drawn: ModalModel
    tolerances: Tolerances
    count: int
    points: Array
    band: float
    slowest: float
    built: bool = False
    vectors: Array | None = None
    turn: Array | None = None
