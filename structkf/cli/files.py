"""The commands that look into, show and convert files."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from structkf.cli.terminal import AsJson, say, say_diagnostics, say_json, say_table, working
from structkf.diagnostics import Diagnostic
from structkf.errors import InputError

if TYPE_CHECKING:
    from structkf.estimation.result import Result

ResultFile = Annotated[
    Path, typer.Argument(metavar="RESULT", help="result.h5, or its folder.", show_default=False)
]


def inspect(
    file: Annotated[Path, typer.Argument(help="A record, mesh, matrix, result or case file.")],
    as_json: AsJson = False,
) -> None:
    """Show what is understood of a file. For a case file, of its record as it reads it."""
    from structkf.io.inspection import inspect_file

    options: dict[str, Any] = {}
    if (file / "result.h5").is_file():
        file /= "result.h5"
    if file.suffix.lower() == ".toml":
        from structkf.workflow.case import read_case

        case = read_case(file)
        file, options = case.record_file, case.read_options
    with working("Reading"):
        facts = inspect_file(file, **options)
    if as_json:
        return say_json(facts)
    del facts["warnings"]
    found = [Diagnostic(**fields) for fields in facts.pop("diagnostics")]
    tables = {
        k: v for k, v in facts.items() if v and isinstance(v, list) and isinstance(v[0], dict)
    }
    for key, value in facts.items():
        if key not in tables:
            say(f"{key.replace('_', ' ')}: {_brief(value)}")
    for rows in tables.values():
        say()
        say_table(list(rows[0]), [list(row.values()) for row in rows])
    return say_diagnostics(found)


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} = {item!r}" for key, item in value.items()) or "none"
    if isinstance(value, list | tuple):
        return ", ".join(map(_brief, value)) or "none"
    return (
        f"{value:.9g}"
        if isinstance(value, float)
        else "not stated"
        if value is None
        else str(value)
    )


def view(
    result: ResultFile,
    show: Annotated[
        str,
        typer.Option(
            help="force, peak, rms, impulse, location, sensors, motion, velocity, acceleration, "
            "strain, stress or uncertainty."
        ),
    ] = "force",
    time: Annotated[float | None, typer.Option(help="The instant. By default the peak's.")] = None,
    png: Annotated[Path | None, typer.Option(help="Write a picture instead.")] = None,
    gif: Annotated[Path | None, typer.Option(help="Write an animation instead.")] = None,
    mp4: Annotated[Path | None, typer.Option(help="Write a film instead.")] = None,
) -> None:
    """Show a result in a window, or save it as a picture."""
    from structkf import viz

    loaded = _load(result)
    targets = {".png": png, ".gif": gif, ".mp4": mp4}
    if not any(targets.values()):
        viz.view(loaded, show=show, time=time)
    for suffix, path in targets.items():
        if path:
            if path.suffix.lower() in {".jpg", ".jpeg", ".svg", ".pdf", *targets} - {suffix}:
                raise InputError(f'--{suffix[1:]} writes a {suffix} file, not "{path.name}".')
            path = path if path.suffix.lower() == suffix else path.with_name(path.name + suffix)
            with working("Drawing"):
                viz.save(loaded, path, show=show, time=time)
            say(f"Wrote {path}")


def export(
    result: ResultFile,
    file: Annotated[
        Path, typer.Argument(help="A .csv, .mat, .uff, .json or .pvd (ParaView) file.")
    ],
) -> None:
    """Convert a result for another program."""
    from structkf.io.export import export as write

    with working("Writing"):
        write(_load(result), file)
    say(f"Wrote {file}")


def _load(path: Path) -> "Result":
    from structkf.estimation.result import Result
    from structkf.io.store import load

    path = path / "result.h5" if path.is_dir() else path
    if not isinstance(value := load(path), Result):
        raise InputError(f'"{path}" holds a {type(value).__name__}, not the result of an estimate.')
    return value
