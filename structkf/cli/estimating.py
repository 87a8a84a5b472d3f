"""The commands that estimate forces."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from structkf.cli.terminal import (
    Advance,
    AsJson,
    CaseFile,
    Data,
    MethodName,
    Report,
    plain,
    say,
    say_diagnostics,
    say_json,
    say_table,
    warn,
    working,
)

if TYPE_CHECKING:
    from structkf.estimation.result import ForceHistory, History, Learned, Result
    from structkf.workflow.case import Case

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
_SHOWN, _FACTS_SHOWN = 5, 4


def demo(out: Out = Path("structkf-demo")) -> None:
    """Simulate a hit on a plate, and find it again."""
    from structkf.workflow.examples import write_demo

    with working("Simulating"):
        case, truth = write_demo(out)
    say(f"Wrote {case} and its simulated record. {truth}\n")
    estimate(case, out)


def estimate(
    case: CaseFile,
    out: Out,
    data: Data = None,
    method: MethodName = None,
    no_report: Annotated[bool, typer.Option("--no-report", help="Skip report.html.")] = False,
    chunked: Annotated[
        bool, typer.Option("--chunked", help="Filter file to file, as is done past 250 MB.")
    ] = False,
) -> None:
    """Estimate the force from a record."""
    from structkf.workflow.case import read_case
    from structkf.workflow.chunked import estimate_in_chunks, is_long
    from structkf.workflow.outputs import finish_outputs, require_folder, write_outputs

    job = read_case(case, data=data, method=method)
    require_folder(out, job.record_file)
    with working("Estimating") as progress:
        if chunked or is_long(job):
            result, write = estimate_in_chunks(job, out, progress), finish_outputs
        else:
            _prepare(job, progress)
            result, write = job.estimate(progress=progress), write_outputs
    with working("Writing the results" if no_report else "Writing the results and the report"):
        report = write(result, out, report=not no_report, title=job.record_file.name)
    _say_result(result)
    say(f"Results: {out}")
    if report:
        say(f"Report:  {report}")


def _prepare(job: "Case", progress: Advance) -> None:
    """Read the record and build the model, each as a stage of its own. The case keeps both."""
    job.require_sensors()
    progress(0, 1, "Reading the record")
    job.record.readings(job.sensors)
    progress(0, 1, "Building the model")
    job.model  # noqa: B018
    progress(0, 1)


def _say_result(result: "Result") -> None:
    from structkf.viz.pages.vehicle import sentences

    acting = [force for force in result.forces if force.peak and not force.axle]
    for line in (vehicle := sentences(result)):
        say(plain(line))
    if result.total is not None and result.total.peak:
        say(_sentence("All pressures together", result.total, "N"))
    for force in acting[:_SHOWN]:
        say(_sentence(_title(result, force), force, force.load.si_unit))
        for line in _form(result, force):
            say(f"  {plain(line)}")
        if shares := _shares(force):
            margin = "The margin of its peak" if force.lasting else "Its margin"
            say(f"  {margin} comes from: {shares}")
    if len(acting) > _SHOWN:
        say(f"{len(acting) - _SHOWN} weaker forces are in summary.json.")
    if not (acting or vehicle):
        say("No force was found.")
    _say_fatigue(result)
    if facts := _telling(result.learned):
        say(f"The record taught ({len(facts)} of the {len(result.learned)} facts in summary.json):")
        for fact in facts:
            say(f"  {fact}".replace(" +- ", " +/- "))
    say_diagnostics(result.diagnostics)


def _shares(force: "ForceHistory") -> str:
    """The parts of the peak's variance, largest first, less those that round to nothing."""
    parts = sorted(force.budget.items(), key=lambda part: -part[1])
    return ", ".join(f"{name} {100 * share:.0f} %" for name, share in parts if share > 0.005)


def _telling(learned: Sequence["Learned"]) -> list["Learned"]:
    """Of each kind the clearest fact, if its 95 % margin leaves out "none" or "as drawn"."""

    def clearness(fact: "Learned") -> float:
        nothing = 1.0 if fact.unit.startswith("times") else 0.0
        return abs(fact.value - nothing) / fact.std if fact.std else 0.0

    clearest: dict[str, Learned] = {}
    for fact in sorted(learned, key=clearness, reverse=True):
        if clearness(fact) > 1.96:
            clearest.setdefault(fact.kind, fact)
    return list(clearest.values())[:_FACTS_SHOWN]


def _title(result: "Result", force: "ForceHistory") -> str:
    from structkf.viz.text.places import found_at

    at = found_at(result.model, force)
    return f"{force.name} {'at' if force.at is not None else 'on'} {at}" if at else force.name


def _form(result: "Result", force: "ForceHistory") -> Iterator[str]:
    """A load's footprint and its direction, where they were estimated."""
    from structkf.viz.text.places import aim, found_at
    from structkf.viz.text.wording import amount, plus_minus

    if force.footprint is not None:
        centre = found_at(result.model, force, with_margins=True)
        yield f"That is the total force of a spread load, with its centre at {centre}."
        width, detail = plus_minus(force.width, force.width_std, "m"), force.footprint.resolution
        yield f"Its width is {width}. Detail under {amount(detail, 'm', 2)} is not resolved."
    if force.cone is not None:
        yield f"Its direction is {aim(result, force)} (95 %)."


def _sentence(title: str, force: "History", unit: str) -> str:
    """A lasting load by its rms and its spectrum, and any other by its peak."""
    from structkf.viz.text.wording import frequencies, plus_minus

    peak = plain(plus_minus(force.peak, force.peak_std, unit))
    start, end, when = (f"{round(t, 7):.15g}" for t in (*force.time[[0, -1]], force.peak_time))
    if not force.lasting:
        return f"{title}: peak {peak} (95 %) at {when} s"
    return (
        f"{title}: rms {plain(plus_minus(force.rms, force.rms_std, unit))} (95 %) from {start} to "
        f"{end} s\n  90 % of its power is at {frequencies(force.spectrum())}. Its peak is {peak} "
        f"at {when} s."
    )


def _say_fatigue(result: "Result") -> None:
    from structkf.viz.text.wording import equivalence, plus_minus

    units = {history.name: history.sensor.si_unit for history in result.virtual}
    for name, count in list(result.fatigue.items())[:_SHOWN]:
        size = plus_minus(count.equivalent_range, count.equivalent_range_std, units[name])
        say(f"{name}: damage-equivalent range {plain(size)} for {equivalence(count)}")


def compare(
    case: CaseFile,
    methods: Annotated[
        list[str] | None,
        typer.Option(
            "--methods", "--method", help="Such as auto,akf,gdf. By default the usual ones."
        ),
    ] = None,
    reference: Annotated[
        Path | None,
        typer.Option(help="A record of the true forces. By default the record's own channels."),
    ] = None,
    data: Data = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Run several methods, and tabulate them."""
    from structkf.errors import EstimationError
    from structkf.workflow.case import read_case
    from structkf.workflow.outputs import write_page
    from structkf.workflow.studies import compare_case

    names = [name for given in methods or () for name in given.split(",") if name.strip()]
    job = read_case(case, data=data)
    with working("Comparing") as progress:
        _prepare(job, progress)
        comparison = compare_case(job, names, reference)
    rows = comparison.rows()
    found = {method: result.diagnostics for method, result in comparison.results.items()}
    texts = {method: result.warnings for method, result in comparison.results.items()}
    if as_json:
        say_json(
            {
                "methods": rows,
                "failures": comparison.failures,
                "warnings": texts,
                "diagnostics": found,
            }
        )
    else:
        shares = ("misfit", "error", "peak_error", "correlation", "gre")
        for row in rows:
            row |= {key: f"{row[key]:.2%}" for key in shares if key in row}
            row["seconds"] = f"{row['seconds']:.1f}"
            for key in ("peak", "peak_time", "peak_error") if row.pop("lasting") else ("rms",):
                row.pop(key, None)
        if rows:
            say_table(list(rows[0]), [list(row.values()) for row in rows])
        warn(f"{method}: {found[method][0]}" for method in texts if texts[method])
        if more := sum(len(each[1:]) for each in texts.values()):
            warn([f"{more} more warnings are in --json and --report."])
        for method, reason in comparison.failures.items():
            say(f"{method} gave no estimate: {reason}")
    if not rows:
        raise EstimationError("No method gave an estimate.")
    if report:
        from structkf import viz

        write_page(lambda: viz.comparison_report(comparison, title=case.name), report)


def batch(
    case: CaseFile,
    files: Annotated[list[Path], typer.Argument(help="The records.", show_default=False)],
    out: Out = Path("structkf-batch"),
    method: MethodName = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Local processes. By default one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster instead.")
    ] = None,
    reports: Annotated[bool, typer.Option("--reports", help="A report for each record.")] = False,
    monitor: Annotated[
        bool, typer.Option("--monitor", help="Find all the hits of each, as monitor does.")
    ] = False,
) -> None:
    """Estimate many records with one model. Run it again to resume."""
    from structkf.errors import EstimationError
    from structkf.workflow.batch import TABLE, run_batch
    from structkf.workflow.case import read_case

    job = read_case(case, method=method)
    with working("Estimating the records") as progress:
        rows = run_batch(
            job,
            files,
            out,
            workers=workers,
            scheduler=scheduler,
            report=reports,
            monitor=monitor,
            progress=progress,
        )
    lasting = ["rms"] * any(row["rms"] for row in rows)
    columns = ["file", "status", *["hits"] * monitor, "force", "at", *lasting, "peak", "peak_time"]
    say_table(columns, ([Path(row["file"]).name, *(row[c] for c in columns[1:])] for row in rows))
    say(f"Table: {out / TABLE}")
    if doubtful := sum(bool(row["warnings"]) for row in rows):
        warn([f"{doubtful} of the estimates have warnings, which are in the table."])
    if failed := [row for row in rows if row["status"] != "done"]:
        reasons = "".join(f"\n{Path(row['file']).name}: {row['message']}" for row in failed[:10])
        raise EstimationError(f"{len(failed)} of {len(rows)} records gave no estimate.{reasons}")
