"""A picture of a structure as plain values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from matplotlib.colors import Colormap

from structkf._values import Array
from structkf.viz.geometry.rulers import Ruler
from structkf.viz.geometry.stage import Stage
from structkf.viz.style import INK, SIGNED, UNSIGNED
from structkf.viz.text.wording import scaled

ARROW_LENGTH = 0.2  # of the structure's size, for the largest load


@dataclass(frozen=True)
class Scale:
    """The colours of a quantity whose magnitude reaches ``limit``, in the SI ``unit``."""

    name: str
    unit: str
    limit: float
    signed: bool = True

    @property
    def factor(self) -> float:
        """From SI to the unit shown."""
        return scaled(self.limit, self.unit)[0]

    @property
    def label(self) -> str:
        """The colour bar's title."""
        return f"{self.name} ({scaled(self.limit, self.unit)[1]})"

    @property
    def ends(self) -> tuple[float, float]:
        """The lowest and the highest value shown."""
        high = self.limit * self.factor or 1.0
        return -high if self.signed else 0.0, high

    @property
    def colours(self) -> Colormap:
        """The colour map."""
        return SIGNED if self.signed else UNSIGNED


@dataclass(frozen=True, eq=False)
class Arrows:
    """(n, 3) ``tails`` and ``tips``. A moment's have two ``heads``, and a strain gauge's none."""

    tails: Array
    tips: Array
    colour: str = INK
    heads: int = 1
    weight: float = 1.0


@dataclass(frozen=True, eq=False)
class Dots:
    """Marks at (n, 3) points, with a diameter in pixels."""

    points: Array
    colour: str
    size: float = 11.0


@dataclass(frozen=True, eq=False)
class Label:
    """Text for the mark at a point. Where there is room it stands above, or ``below``."""

    point: Array
    text: str
    colour: str = INK
    below: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Frame:
    """What changes with time. ``values`` (in SI) and ``shift`` belong to the skin's vertices.

    ``cones`` holds the (n, 2, 3) line segments of the cones about estimated directions.
    """

    values: Array | None = None
    shift: Array | float = 0.0
    arrows: Sequence[Arrows] = ()
    cones: Array = field(default_factory=lambda: np.empty((0, 2, 3)))
    labels: Sequence[Label] = ()
    subtitle: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Scene:
    """``frame`` makes the picture of one sample, so that no history of a field is ever held.

    ``sample`` is the one to show first, and ``stretch`` those worth animating: None for a still.
    ``labels`` stay as they are in every frame. ``contour``, ``guides`` and ``reach`` hold (n, 2, 3)
    line segments: a region's border, the dashes to the rulers, and the longest arrows.
    ``marks`` are scale marks, which are drawn as the stage's rulers are.
    """

    stage: Stage
    title: str
    frame: Callable[[int], Frame]
    scale: Scale | None = None
    sample: int = 0
    stretch: slice | None = None
    dots: Sequence[Dots] = ()
    labels: Sequence[Label] = ()
    key: Sequence[tuple[str, str]] = ()
    contour: Array = field(default_factory=lambda: np.empty((0, 2, 3)))
    guides: Array = field(default_factory=lambda: np.empty((0, 2, 3)))
    reach: Array = field(default_factory=lambda: np.empty((0, 2, 3)))
    marks: Sequence[Ruler] = ()
    note: str = ""

    @property
    def caption(self) -> str:
        """The small print."""
        return "  ·  ".join(filter(None, (self.stage.caption, self.note)))

    @property
    def rulers(self) -> list[Ruler]:
        """Those of the stage, and the scale marks."""
        return [*self.stage.rulers, *self.marks]

    @property
    def ruled(self) -> Array:
        """The segments of the rulers and of the dashes that lead to them, (n, 2, 3)."""
        return np.vstack([self.guides, *(ruler.segments for ruler in self.rulers)])

    @cached_property
    def first(self) -> Frame:
        """The frame of ``sample``."""
        return self.frame(self.sample)

    @cached_property
    def bounds(self) -> Array:
        """The lowest and the highest coordinates along the axes of the view, (2, 3)."""
        skin, frame = self.stage.skin, self.first
        parts = [skin.points + frame.shift, *self.reach, *(dots.points for dots in self.dots)]
        parts += [ruler.at(ruler.ends) + 4 * ruler.outward for ruler in self.rulers]
        if self.stretch is not None:
            parts.append(skin.points - frame.shift)
        parts += [end for arrows in frame.arrows for end in (arrows.tails, arrows.tips)]
        seen = np.vstack(parts) @ self.stage.view.T
        return np.array([seen.min(axis=0), seen.max(axis=0)])

    def window(self, aspect: float) -> tuple[Array, float]:
        """The centre along the view's axes, and the height, of a picture that shows everything.

        It leaves room for the title, the caption, the colour bar and the labels.
        """
        left, right, bottom, top = 0.07, 0.93 if self.scale is None else 0.84, 0.09, 0.84
        width, height, _ = np.ptp(self.bounds, axis=0)
        height = max(height / (top - bottom), width / (right - left) / aspect)
        off_centre = np.array([(left + right - 1) * aspect, bottom + top - 1, 0]) / 2
        return self.bounds.mean(axis=0) - height * off_centre, float(height)
