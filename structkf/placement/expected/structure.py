"""The likeliest structure that a drawing becomes, and the doubt about its mode shapes.

A ring-down gives the poles closely whatever the layout, so they are taken as learned. What that
leaves of the structure's unknowns is kept in the few directions that change the shapes.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from structkf._values import Array
from structkf.channels import Direction, Sensor
from structkf.estimation.inference.forward.family import Family
from structkf.estimation.inference.forward.mechanical import Mechanical
from structkf.estimation.inference.forward.places import spread_points
from structkf.estimation.inference.forward.skin import Skin
from structkf.estimation.priors.discrepancy import LEVEL, UNFITTED
from structkf.estimation.priors.structure import LEAST_DAMPING
from structkf.estimation.priors.tolerances import Tolerances
from structkf.fem.chain.chain import Chain
from structkf.fem.imported.interpolation import NodalSpace
from structkf.fem.imported.nodal_body import NodalBody
from structkf.fem.structure import Field
from structkf.modal.model import ModalModel

SLOW_MODES = 3  # the lowest, which ring too few cycles for their poles to be taken as learned
MOST_MODES = 80  # the work goes as their cube
TYPICAL = 1 / 3
"""Of the general term, and of the model error that remains. Their priors cover a poor drawing, and
the estimator narrows both to what a record shows. A median beam or plate needs this share."""

_POINTS_A_MODE = 12  # over which the general term is integrated
_UNFELT = 0.003  # of a mode shape: a change that no error feels
_STEP = 1e-4  # of the body's extent, in the differences that give slopes


@dataclass(frozen=True, eq=False)
class BuiltStructure:
    """Modes of ``q'' + rates q' + squares q = f``, whose shapes are ``vectors @ shapes``.

    ``doubts`` is (coordinates, unknowns, modes): the change of ``shapes`` with each standard normal
    unknown. The first few change none, and stand for the poles of the ``SLOW_MODES``.
    ``weight`` is the mass that vibrates, in kg. A ``truncated`` one lacks higher modes.
    ``leftover`` is the variance of the model error that a fit leaves, over its prior's centre.
    """

    skin: Skin
    vectors: Array
    shapes: Array
    doubts: Array
    squares: Array
    rates: Array
    weight: float
    truncated: bool
    leftover: float
    tolerances: Tolerances

    @classmethod
    def of(cls, model: ModalModel, tolerances: Tolerances, duration: float, probe: Sensor) -> Self:
        """As a record of ``duration`` seconds shows it. ``probe`` is any sensor on the body."""
        count, skin = min(model.mode_count, MOST_MODES), Skin.of(model.body)
        points = spread_points(skin, max(_POINTS_A_MODE * count, 200))
        general, leftover = TYPICAL * tolerances.frequency, TYPICAL**2
        if isinstance(model.body, NodalBody) and model.frequencies.all():
            # No parameter stands for its supports. The general term is all that can follow them,
            # and takes the error only half way, in logarithms, from that of the drawing.
            general, leftover = tolerances.frequency, float(np.sqrt(UNFITTED / LEVEL))
        if isinstance(model.body, Chain):  # its storeys detune and mix the modes as that term does
            general = float(np.hypot(general, tolerances.storey / 2))
        stated = replace(tolerances, frequency=general)
        # The sensors' own terms are added one by one later, so the family gets one that has none.
        ideal = replace(probe, mass=0.0, position_tolerance=0.0)
        limits: dict[str, Any] = {"count": count, "band": np.inf, "slowest": 1 / duration}
        drawn = Family(drawn=model, tolerances=stated, points=points, **limits)
        family = Mechanical(replace(drawn, built=model.body.continuous), [ideal])
        modes = family.modes(np.zeros(family.size))
        shapes, poles = modes.inputs.real, modes.poles
        slopes = modes.slopes(np.eye(len(shapes)))
        # A pole is known to the model error's share of its width.
        width = np.sqrt(LEVEL) * (
            1 / duration + np.maximum(-poles.real, LEAST_DAMPING * abs(poles))
        )
        shifts = slopes.poles.imag / width
        lower = np.linalg.cholesky(np.eye(family.size) + shifts @ shifts.T)
        changes = np.linalg.solve(lower, slopes.inputs.real.reshape(family.size, -1))
        energies, ways = np.linalg.eigh(changes @ changes.T)
        kept = ways[:, energies > (_UNFELT * np.linalg.norm(shapes, axis=0).mean()) ** 2]
        doubts = (kept.T @ changes).reshape(-1, *shapes.shape).transpose(1, 0, 2)
        surface = family.surface
        return cls(
            skin=surface.skin,
            vectors=surface.vectors,
            shapes=shapes,
            doubts=np.pad(doubts, ((0, 0), (2 * min(count, SLOW_MODES), 0), (0, 0))),
            squares=np.abs(poles) ** 2,
            rates=-2 * poles.real,
            weight=float(1 / (np.mean((surface.shapes(points, None) @ shapes) ** 2) or np.inf)),
            truncated=family.truncated,
            leftover=leftover,
            tolerances=tolerances,
        )

    @property
    def extent(self) -> float:
        """The body's diagonal."""
        return self.skin.body.mesh.extent

    def changes(self, rows: Array) -> Array:
        """How (..., coordinates) rows of the modes change, (..., modes, unknowns)."""
        return np.tensordot(rows, self.doubts, 1).swapaxes(-1, -2)

    def rows_and_slopes(
        self, field: Field, points: Array, direction: Direction | Array | None
    ) -> tuple[Array, Array]:
        """The (n, coordinates) rows at points, and their (n, d, coordinates) slopes along the ways
        that each can move; zero for the others. An imported model's displacement may have (n, 3)
        directions, one for each."""
        count, d = points.shape
        rows = self._rows(field, points[:, None], direction)[:, 0]
        if not self.skin.body.continuous:
            return rows, np.zeros((count, d, rows.shape[1]))
        step = _STEP * self.extent
        around = points[:, None] + step * np.vstack([np.eye(d), -np.eye(d)])
        around = self.skin.nearest(around.reshape(-1, d)).reshape(count, 2 * d, d)
        values = self._rows(field, around, direction)
        U, lengths, _ = np.linalg.svd(around[:, :d] - around[:, d:])
        slopes = U.transpose(0, 2, 1) @ (values[:, :d] - values[:, d:])
        return rows, slopes / np.where(lengths > step / 2, lengths, np.inf)[..., None]

    def _rows(self, field: Field, points: Array, direction: Direction | Array | None) -> Array:
        body, flat = self.skin.body, points.reshape(-1, points.shape[2])
        shape = (*points.shape[:2], -1)
        if not isinstance(direction, np.ndarray):
            return (body.rows(field, flat, direction) @ self.vectors).reshape(shape)
        space, translations = self._nodal
        along = (space.values(flat) @ translations).reshape(*shape[:2], 3, -1)
        return np.einsum("na,nkac->nkc", direction, along)

    @cached_property
    def _nodal(self) -> tuple[NodalSpace, Array]:
        """Of an imported model, so that one search for a point's cell serves all three axes."""
        body = self.skin.body
        assert isinstance(body, NodalBody)
        return NodalSpace(body.mesh), body.translations(self.vectors).reshape(
            len(body.coordinates), -1
        )
