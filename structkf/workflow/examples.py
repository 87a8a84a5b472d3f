"""Case files to start from, and the demonstration."""

from importlib.resources import files
from pathlib import Path

from structkf._atomic import atomic_folder
from structkf.errors import InputError, suggest

KINDS = ("beam", "plate", "chain", "matrices", "modes", "measured")
_DEMO_HIT = (0.263, 0.137)


def template(kind: str) -> str:
    """A commented case file for one kind of structure."""
    if kind not in KINDS:
        raise InputError(f'There is no kind of structure "{kind}". {suggest(kind, KINDS)}')
    return _text(kind)


def write_demo(folder: Path) -> tuple[Path, str]:
    """Write the demonstration's case and record. Returns the case's path, and the truth in words.

    The record comes from a plate with twice the modes of the case's, on a finer time grid.
    """
    from structkf.channels import Force, Load
    from structkf.io.tables import write_record
    from structkf.modal.reduction import modal_model
    from structkf.record import Record
    from structkf.statespace.signals import Hammer
    from structkf.statespace.simulation import simulate
    from structkf.workflow.case import read_case

    path, text = folder / "case.toml", _text("demo")
    ours = path.is_file() and path.read_bytes() == text.encode()
    if not ours and (path.exists() or (folder / "record.csv").exists()):
        raise InputError(f'"{folder}" holds a case or record of your own. Choose another --out.')
    hit = Hammer(peak=30.0, time=0.02, width=0.001)
    with atomic_folder(folder) as stage:
        (stage / path.name).write_bytes(text.encode())
        case = read_case(stage / path.name)
        plate = case.tables.structure.build()  # type: ignore[union-attr]
        model = modal_model(plate, count=60, damping=0.005)
        loads: dict[Load, Hammer] = {Force("force", _DEMO_HIT): hit}
        full = simulate(model, case.sensors, loads, sample_rate=8192, duration=0.25, snr=25)
        record = Record(full.values[:, :-1], 8192, full.names[:-1], units=full.units[:-1])
        write_record(record, stage / "record.csv")
    return path, f"The true hit is {hit.peak:g} N at {_DEMO_HIT} m, at {hit.time:g} s."


def _text(name: str) -> str:
    return (files("structkf.workflow") / "templates" / f"{name}.toml").read_text(encoding="utf-8")
