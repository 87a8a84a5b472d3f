"""The commands that judge and design sensor layouts."""

from pathlib import Path
from typing import Annotated

import typer

from structkf.cli.terminal import (
    AsJson,
    CaseFile,
    Report,
    say,
    say_diagnostics,
    say_json,
    working,
)


def check(case: CaseFile, report: Report = None, as_json: AsJson = False) -> None:
    """Say how well the sensors will find the forces, on the structure as built."""
    from structkf.workflow.case import read_case
    from structkf.workflow.outputs import write_page
    from structkf.workflow.studies import check_case

    job = read_case(case)
    with working("Checking"):
        verdict = check_case(job)
    if as_json:
        say_json(verdict.as_dict())
    else:
        say(verdict)
    say_diagnostics(job.built[1])
    if report:
        from structkf import viz

        write_page(
            lambda: viz.check_report(job.model, job.sensors, job.forces, verdict, title=case.name),
            report,
        )


def place(
    case: CaseFile,
    count: Annotated[int | None, typer.Option(help="How many sensors, fixed ones too.")] = None,
    objective: Annotated[
        str | None,
        typer.Option(
            help="location, force, located-force, virtual, lasting-force, lasting-virtual or "
            "independence."
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the sensors (.toml) or layout (.h5).")
    ] = None,
    report: Report = None,
    as_json: AsJson = False,
    accuracy: Annotated[
        str | None, typer.Option(help='Use the fewest sensors that reach it: "2 mm" or "10 %".')
    ] = None,
) -> None:
    """Choose how many sensors to use, and where to put them."""
    from structkf.workflow.case import read_case
    from structkf.workflow.outputs import write_layout, write_page
    from structkf.workflow.studies import place_case

    job = read_case(case)
    with working("Placing"):
        layout = place_case(job, count, objective, accuracy)
    if as_json:
        say_json(layout.as_dict())
    else:
        say(layout)
    say_diagnostics(job.built[1])
    if out:
        write_layout(layout, out, case)
    if report:
        from structkf import viz

        write_page(lambda: viz.layout_report(layout, title=case.name), report)
