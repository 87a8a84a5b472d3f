"""The commands that look into, show and convert files."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from structkf.cli.terminal import AsJson, say, say_diagnostics, say_json, say_table, working
from structkf.diagnostics import Diagnostic
from structkf.errors import InputError

if TYPE_CHECKING:
    from structkf.estimation.result import Result
    from structkf.viz.scenes.scene import Scene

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
    result: Annotated[
        Path,
        typer.Argument(
            metavar="RESULT", help="result.h5, its folder, or a case file.", show_default=False
        ),
    ],
    show: Annotated[
        str,
        typer.Option(
            help="force, peak, rms, impulse, location, sensors, motion, "
            "velocity, acceleration, strain, stress or uncertainty."
        ),
    ] = "force",
    time: Annotated[float | None, typer.Option(help="The instant. By default the peak's.")] = None,
    png: Annotated[Path | None, typer.Option(help="Write a picture instead.")] = None,
    gif: Annotated[Path | None, typer.Option(help="Write an animation instead.")] = None,
    mp4: Annotated[Path | None, typer.Option(help="Write a film instead.")] = None,
) -> None:
    """Show a result, or a case's structure and sensors, in a window or as a picture."""
    from structkf import viz

    if result.suffix.lower() == ".toml" and not result.is_dir():
        if gif or mp4 or time is not None or show not in ("force", "sensors"):
            raise InputError(
                "A case file has one picture: the structure with its sensors. Give --png or "
                "nothing more, or view the results of an estimate."
            )
        from structkf.viz.saving import save_still
        from structkf.viz.viewer import view_still

        scene = _case_scene(result)
        window, save = partial(view_still, scene), partial(save_still, scene)
    else:
        loaded, shown = _load(result), dict[str, Any](show=show, time=time)
        window, save = partial(viz.view, loaded, **shown), partial(viz.save, loaded, **shown)
    targets = {".png": png, ".gif": gif, ".mp4": mp4}
    if not any(targets.values()):
        window()
    for suffix, path in targets.items():
        if path:
            if path.suffix.lower() in {".jpg", ".jpeg", ".svg", ".pdf", *targets} - {suffix}:
                raise InputError(f'--{suffix[1:]} writes a {suffix} file, not "{path.name}".')
            path = path if path.suffix.lower() == suffix else path.with_name(path.name + suffix)
            with working("Drawing"):
                save(path)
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


def _case_scene(path: Path) -> "Scene":
    from structkf.viz.geometry.stage import Stage
    from structkf.viz.scenes.layout import layout_scene
    from structkf.workflow.case import read_case
    from structkf.workflow.studies import drawn_model

    case = read_case(path)
    with working("Building the structure"):
        model = drawn_model(case)
        stage = Stage(model, [*case.forces, *case.sensors, *case.virtual])
        return layout_scene(stage, case.sensors, case.forces, virtual=case.virtual)


def _load(path: Path) -> "Result":
    from structkf.estimation.result import Result
    from structkf.io.store import load

    path = path / "result.h5" if path.is_dir() else path
    if not isinstance(value := load(path), Result):
        raise InputError(f'"{path}" holds a {type(value).__name__}, not the result of an estimate.')
    return value
