"""Case files to start from, and the demonstration."""

from dataclasses import replace
from importlib.resources import files
from pathlib import Path

from structkf._atomic import atomic_folder
from structkf.errors import InputError, suggest

KINDS = ("beam", "plate", "chain", "matrices", "modes", "measured")
_DEMO_RATE = 8192


def template(kind: str) -> str:
    """A commented case file for one kind of structure."""
    if kind not in KINDS:
        raise InputError(f'There is no kind of structure "{kind}". {suggest(kind, KINDS)}')
    return _text(kind)


def write_demo(folder: Path) -> tuple[Path, str]:
    """Write the demonstration's case and record. Returns the case's path, and the truth in words.

    The record comes from the plate as built, which the case's ``[simulation]`` describes.
    """
    from structkf.io.tables import write_record
    from structkf.record import Record
    from structkf.workflow.case import read_case
    from structkf.workflow.schema import DataTable, HammerTable
    from structkf.workflow.simulating import simulate_case

    path, text = folder / "case.toml", _text("demo")
    ours = path.is_file() and path.read_bytes() == text.encode()
    if not ours and (path.exists() or (folder / "record.csv").exists()):
        raise InputError(f'"{folder}" holds a case or record of your own. Choose another --out.')
    with atomic_folder(folder) as stage:
        (stage / path.name).write_bytes(text.encode())
        case = read_case(stage / path.name)
        # The file states no rate, so that it also reads a user's own record.
        tables = case.tables.model_copy(update={"data": DataTable(sample_rate=_DEMO_RATE)})
        full, _ = simulate_case(replace(case, tables=tables), {})
        record = Record(full.values[:, :-1], _DEMO_RATE, full.names[:-1], units=full.units[:-1])
        write_record(record, stage / "record.csv")
    (hit,) = tables.simulation.signals
    assert isinstance(hit, HammerTable) and isinstance(hit.at, list)
    return path, (
        f"The true hit is {hit.peak:g} N at {tuple(hit.at)} m, at {hit.time:g} s. The plate and "
        "its sensors differ from their drawing, as [simulation] in the case says."
    )


def _text(name: str) -> str:
    return (files("structkf.workflow") / "templates" / f"{name}.toml").read_text(encoding="utf-8")
