"""The command that calibrates a model."""

from pathlib import Path
from typing import Annotated

import typer

from structkf.cli.terminal import (
    AsJson,
    CaseFile,
    plain,
    say,
    say_diagnostics,
    say_json,
    say_table,
    working,
)


def calibrate(
    case: CaseFile,
    records: Annotated[
        list[Path], typer.Argument(help="Taps, or stretches of a lasting load.", show_default=False)
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The model to write: model.h5.")],
    no_report: Annotated[bool, typer.Option("--no-report", help="Skip its report.")] = False,
    as_json: AsJson = False,
) -> None:
    """Learn the structure and its sensors as built, for all later estimates."""
    from structkf.estimation.inference.calibrated import CalibratedModel
    from structkf.viz.text.calibration import frequency_table, headline, next_tap
    from structkf.workflow.calibration import (
        calibrate_case,
        describe_calibration,
        write_calibration,
    )
    from structkf.workflow.case import read_case

    job = read_case(case)
    earlier = job.saved if isinstance(job.saved, CalibratedModel) else None
    with working("Reading the records and building the model") as progress:
        model = calibrate_case(job, records, out, progress)
    with working("Writing the model" if no_report else "Writing the model and its report"):
        report = write_calibration(model, earlier, out, report=not no_report)
    calibration = model.calibration
    if as_json:
        say_json(describe_calibration(model, earlier) | {"model": out, "report": report})
        return say_diagnostics(calibration.diagnostics)
    say(f"{headline(model)}.")
    for line in calibration.choices:
        say(f"  {line}")
    say("The frequencies, with 95 % margins:")
    heads, *rows = ([plain(cell) for cell in row] for row in frequency_table(model, earlier))
    say_table(heads, rows)
    if calibration.learned:
        say("The records taught:")
    for fact in calibration.learned:
        say(f"  {fact}".replace(" +- ", " +/- "))
    if place := next_tap(model):
        say(f"A further tap would teach most at {place}.")
    say_diagnostics(calibration.diagnostics)
    say(f'Model:  {out}. To use it, give [structure] only kind = "saved" and this file.')
    return say(f"Report: {report}") if report else None
