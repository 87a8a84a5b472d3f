"""Runs the tutorials, and writes each as Markdown with its outputs and pictures.

``python docs/tutorials.py`` does all of them, and ``python docs/tutorials.py 04 08`` some. A
picture is any PNG that a cell writes to ``output/``.
"""

import contextlib
import io
import os
import re
import sys
import tempfile
from pathlib import Path

import jupytext
from PIL import Image

FOLDER = Path(__file__).resolve().parents[1] / "tutorials"
SCRIPTS = sorted(FOLDER.glob("[0-9]*.py"))
PICTURE_SIZE = (900, 900)  # pixels, at most


def cells(script):
    """Each cell's Markdown, and its code if it has any."""
    for cell in jupytext.read(script).cells:
        code = cell.source.strip() if cell.cell_type == "code" else None
        yield cell.source if code is None else f"```python\n{code}\n```", code


def shrunk(picture):
    """Store a picture small, with a palette, and return the Markdown that shows it."""
    image = Image.open(picture).convert("RGB")
    image.thumbnail(PICTURE_SIZE, Image.Resampling.LANCZOS)
    image = image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    image.save(FOLDER / "images" / picture.name, optimize=True)
    return f"![{picture.stem.partition('_')[2].replace('_', ' ')}](images/{picture.name})"


def page(script):
    """Run a tutorial in the current folder, and return its page."""
    names, parts, shown = {"__file__": str(script), "__name__": "__main__"}, [], set()
    for text, code in cells(script):
        parts.append(text)
        if code is None:
            continue
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, script.name, "exec"), names)
        if printed.getvalue().strip():
            parts.append(f"```text\n{printed.getvalue().rstrip()}\n```")
        pictures = set(Path("output").glob("*.png")) - shown
        parts += map(shrunk, sorted(pictures, key=lambda path: path.stat().st_mtime_ns))
        shown |= pictures
    parts.append(f"This page is written from [{script.name}]({script.name}).")
    return "\n\n".join(parts) + "\n"


def index():
    """The list of the tutorials, by their titles."""
    titles = (next(cells(script))[0].splitlines()[0].lstrip("# ") for script in SCRIPTS)
    return "".join(
        f"{int(script.name[:2])}. [{title}]({script.stem}.md)\n"
        for script, title in zip(SCRIPTS, titles, strict=True)
    )


if __name__ == "__main__":
    os.environ["MPLBACKEND"] = "Agg"
    (FOLDER / "images").mkdir(exist_ok=True)
    for script in SCRIPTS:
        if script.name.startswith(tuple(sys.argv[1:]) or ""):
            print(script.name, flush=True)
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                text = page(script)
            script.with_suffix(".md").write_text(text, encoding="utf-8")
            for old in FOLDER.glob(f"images/{script.name[:2]}_*.png"):
                if old.name not in text:
                    old.unlink()
    readme = FOLDER / "README.md"
    listed = re.sub(r"(^\d+\. .*\n)+", index(), readme.read_text(encoding="utf-8"), flags=re.M)
    readme.write_text(listed, encoding="utf-8")
