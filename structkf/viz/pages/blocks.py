"""The parts of a page. A picture that fails becomes a note."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import groupby
from typing import Any

import jinja2
import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine
from PIL import Image

from structkf._version import __version__
from structkf.viz.canvas import opengl
from structkf.viz.saving import picture
from structkf.viz.scenes.scene import Scene

# Text stays text, so the browser sets it in any script, and equal reports are equal files.
_SVG: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "structkf",
    "font.size": 10.5,
    "text.usetex": False,
}


@dataclass(frozen=True)
class Block:
    """``kind`` tells the template how to set ``content``. A ``wide`` one fills a row."""

    kind: str
    content: Any
    caption: str = ""
    wide: bool = False


@dataclass(frozen=True)
class Card:
    """One part of the answer."""

    question: str
    answer: str
    detail: str = ""


@dataclass(frozen=True)
class Page:
    """The answer first, then its ``alerts`` as (severity, text), then sections by their titles."""

    title: str
    kind: str
    headline: str
    cards: Sequence[Card] = ()
    alerts: Sequence[tuple[str, str]] = ()
    sections: dict[str, list[Block]] = field(default_factory=dict)

    def html(self) -> str:
        """The whole page."""
        sections = {title: _filled(blocks) for title, blocks in self.sections.items() if blocks}
        text = _template().render(page=self, sections=sections, version=__version__)
        return text.encode(errors="replace").decode()  # a file's name may not be valid Unicode


def table(heads: Sequence[str], rows: Sequence[Sequence[str]], caption: str = "") -> Block:
    """A table, less its columns that are empty throughout."""
    used = [j for j in range(len(rows[0]) if rows else 0) if any(row[j] for row in rows)]
    content = [heads[j] for j in used if heads], [[row[j] for j in used] for row in rows]
    return Block("table", content, caption, wide=len(used) > 6)


def attempt(make: Callable[[], Block], caption: str) -> Block:
    """The block, or a note on why there is none."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return make()
    except Exception as error:
        return Block("note", f"This picture could not be drawn: {error or repr(error)}", caption)


def plot(draw: Callable[..., Axes], caption: str, wide: bool = False) -> Block:
    """A 2D plot as SVG."""

    def make() -> Block:
        with matplotlib.rc_context(_SVG):
            figure, file = Figure((10.5, 3.8) if wide else (5.6, 3.4)), io.BytesIO()
            draw(ax=figure.subplots())
            TightLayoutEngine(pad=0.4).execute(figure)  # once: a figure's own engine draws it twice
            figure.savefig(file, format="svg", dpi=160, metadata={"Date": None, "Creator": None})
        return Block("chart" if wide else "image", _address("svg+xml", file), caption, wide)

    return attempt(make, caption)


def rendered(scene: Callable[[], Scene], caption: str, wide: bool = False) -> Block:
    """A 3D picture as PNG."""

    def make() -> Block:
        pixels = picture(scene(), lettering=1.0 if wide else 1.35)
        Image.fromarray(pixels).save(file := io.BytesIO(), "PNG")
        said = caption if opengl.back_end() else f"{caption} {opengl.ADVICE}"
        return Block("image", _address("png", file), said, wide)

    return attempt(make, caption)


def _filled(blocks: list[Block]) -> list[Block]:
    """The blocks, of which any that would be alone in its row is made wide."""
    filled: list[Block] = []
    for wide, group in groupby(blocks, lambda block: block.wide):
        *most, last = group
        filled += [*most, replace(last, wide=wide or len(most) % 2 == 0)]
    return filled


def _address(kind: str, file: io.BytesIO) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(file.getvalue()).decode()}"


@cache
def _template() -> jinja2.Template:
    return jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    ).get_template("page.html")
