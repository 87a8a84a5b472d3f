"""The commands that need a model but no measurement."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from structkf.cli.terminal import (
    AsJson,
    CaseFile,
    say,
    say_diagnostics,
    say_json,
    say_table,
    working,
)
from structkf.diagnostics import as_keys
from structkf.errors import InputError

SignalKind = StrEnum("SignalKind", ["hammer", "sine", "sweep", "noise"])


def init(
    kind: Annotated[str, typer.Argument(help="beam, plate, chain, matrices, modes or measured.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")] = Path(
        "case.toml"
    ),
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
) -> None:
    """Write a commented case file to start from."""
    from structkf._atomic import atomic_file
    from structkf.workflow.examples import template

    text = template(kind)
    out = out / "case.toml" if out.is_dir() else out
    if out.exists() and not force:
        raise InputError(f'"{out}" exists already. Give another --out, or --force to replace it.')
    with atomic_file(out) as temporary:
        temporary.write_text(text, encoding="utf-8")
    say(f"Wrote {out}. Edit it, then run: structkf estimate {out} --out results")
    if "[simulation]" in text:
        say(f"With no record yet, make one first: structkf simulate {out}")


def modes(case: CaseFile, as_json: AsJson = False) -> None:
    """List the natural frequencies and damping ratios."""
    from structkf.workflow.case import read_case
    from structkf.workflow.models import describe_modes

    with working("Solving"):
        model, found = read_case(case).built
        facts = describe_modes(model)
    if as_json:
        return say_json(facts | as_keys(found))
    pairs = zip(facts["frequencies"], facts["damping_ratios"], strict=True)
    rows = [(i, f"{f:.6g}", f"{100 * zeta:.3g}") for i, (f, zeta) in enumerate(pairs, 1)]
    say_table(["mode", "frequency (Hz)", "damping (%)"], rows)
    for key, title in (("misfits", "Misfit"), ("held_out_errors", "Held-out error")):
        for force, errors in facts.get(key, {}).items():
            fits = ", ".join(f"{sensor} {error:.1%}" for sensor, error in errors.items())
            say(f'{title} of the calibration of "{force}": {fits}')
    return say_diagnostics(found)


def simulate(
    case: CaseFile,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The CSV file. By default the case's record, if new."),
    ] = None,
    signal: Annotated[SignalKind | None, typer.Option(help="The force's history.")] = None,
    at: Annotated[
        str | None,
        typer.Option(metavar="X,Y", help="Where it acts. By default at the first of [[forces]]."),
    ] = None,
    duration: Annotated[float | None, typer.Option(help="In seconds.")] = None,
    snr: Annotated[float | None, typer.Option(help="The signal-to-noise ratio in dB.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="The seed of the noise.")] = None,
) -> None:
    """Simulate the sensors' record, with the forces beside it."""
    from structkf.io.tables import write_record
    from structkf.workflow.case import read_case
    from structkf.workflow.simulating import simulate_case

    job = read_case(case)
    if out is None:
        out = job.tables.data.file or case.with_name("record.csv")
        if out.exists():
            raise InputError(f'"{out}" exists, and may be a measurement. Name the file with --out.')
    if out.suffix.lower() not in (".csv", ".txt"):
        raise InputError(f'A simulated record is CSV, but "{out}" is not. Give --out record.csv.')
    keys: dict[str, Any] = {"duration": duration, "snr": snr, "seed": seed}
    if signal or at:
        keys["signals"] = [{"kind": signal.value if signal else "hammer", "at": at and _place(at)}]
    with working("Simulating"):
        record, diagnostics = simulate_case(
            job, {key: value for key, value in keys.items() if value is not None}
        )
        write_record(record, out)
    say_diagnostics(diagnostics)
    say(f"Wrote {out}: {record.samples} samples of {', '.join(record.names)}.")


def _place(text: str) -> list[float] | str:
    """Coordinates, or else a label such as 101Z+."""
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        return text
