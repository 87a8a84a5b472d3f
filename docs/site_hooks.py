"""What MkDocs needs beside ``docs/``: the README, the tutorials, the API pages and the navigation.

Pages link to each other as they lie in the repository, so that they can be read there too.
"""

import inspect
import json
import posixpath
import re
import textwrap
from pathlib import Path

from mkdocs.structure.files import File

import structkf as skf
from structkf.estimation import result
from structkf.filters.stream import Stream

ROOT = Path(__file__).resolve().parents[1]
OUTSIDE = ["README.md", "LICENSE", "meshes/README.md", "tutorials/**/*.*"]
SECTIONS = {
    "Tutorials": "tutorials",
    "How to": "docs/how-to",
    "Methods": "docs/methods",
    "Reference": "docs/reference",
}
LINK = re.compile(r"\]\((?!http)([^)#\s]+)")
# Classes that a user gets, and never names.
RETURNED = [result.ForceHistory, result.ResponseHistory, result.Location, result.Learned, Stream]


def in_site(path):
    """Where a file of the repository lies in the site."""
    return path.removeprefix("docs/").replace("LICENSE", "LICENSE.txt")


def api_pages():
    """By title, a page for each section of the API's index, with the names in its first columns."""
    index = (ROOT / "docs/reference/api.md").read_text(encoding="utf-8")
    promised = set(re.findall(r"`(\w+)", index))
    exported = {name: getattr(skf, name) for name in skf.__all__ if name[0] != "_"}
    exported |= {f"viz.{name}": getattr(skf.viz, name) for name in skf.viz.__all__}

    def entry(value):
        members = [
            name
            for name, member in inspect.getmembers(value)
            if name[0] != "_"
            and (inspect.isroutine(member) or hasattr(member, "__get__"))
            and (name in promised or "Args:" in (member.__doc__ or ""))
        ]
        path = f"{value.__module__}.{value.__qualname__}"
        heading = "viz." * path.startswith("structkf.viz") + value.__name__
        options = {
            "heading": heading,
            "toc_label": heading,
            "members": members,
            "inherited_members": bool(members),
        }
        return f"::: {path}\n    options: {json.dumps(options)}\n"

    start = textwrap.dedent(skf.__doc__[skf.__doc__.index("    >>>") :])
    pages = {"Examples' set-up": f"The examples go on from this one.\n\n```pycon\n{start}```\n"}
    for title, body in re.findall(r"^## (.+)\n((?:(?!## ).*\n)*)", index, re.M):
        names = re.findall(r"`([\w.]+)`", " ".join(re.findall(r"^\|([^|]+)", body, re.M)))
        values = [exported.pop(name) for name in names if callable(exported.get(name))]
        if values:
            pages[title] = "\n".join(map(entry, values))
    pages["Parts of a result"] = "\n".join(map(entry, RETURNED))
    return pages


def api_path(title):
    return "api/" + re.sub(r"\W+", "-", title.lower()) + ".md"


def on_config(config):
    """List each folder's pages, in the order of the README's table."""
    table = (ROOT / "README.md").read_text(encoding="utf-8").partition("## Manual")[2]
    rank = {path: i for i, path in enumerate(LINK.findall(table))}
    config.nav = [{"Home": ["README.md", {"Architecture": "architecture.md"}]}]
    for title, folder in SECTIONS.items():
        paths = [f"{folder}/{page.name}" for page in (ROOT / folder).glob("*.md")]
        paths.sort(key=lambda path: (rank.get(path, len(rank)), path))
        config.nav.append({title: [in_site(path) for path in paths]})
    config.nav[-1]["Reference"].append("meshes/README.md")
    config.nav.append({"API": [{title: api_path(title)} for title in api_pages()]})


def on_files(files, config):
    for pattern in OUTSIDE:
        for path in ROOT.glob(pattern):
            name = path.relative_to(ROOT).as_posix()
            if not re.search(r"/(output|__pycache__)/", name):
                files.append(File.generated(config, in_site(name), abs_src_path=str(path)))
    for title, body in api_pages().items():
        files.append(File.generated(config, api_path(title), content=f"# {title}\n\n{body}"))
    return files


def on_page_markdown(markdown, page, config, files):
    """Turn links within the repository into links within the site."""
    if page.file.abs_src_path is None:
        return markdown
    folder = Path(page.file.abs_src_path).parent

    def moved(link):
        target = in_site((folder / link[1]).resolve().relative_to(ROOT).as_posix())
        return "](" + posixpath.relpath(target, posixpath.dirname(page.file.src_uri) or ".")

    return LINK.sub(moved, markdown)
