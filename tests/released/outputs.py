"""The keys and columns that the commands write."""

import contextlib
import csv
import io
import json
from pathlib import Path

from scipy.io import loadmat

import structkf as skf
from structkf.cli.main import main

SENSORS = "".join(
    f'[[sensors]]\nname = "a{i}"\nquantity = "acceleration"\nat = [{x}]\n'
    for i, x in enumerate((0.17, 0.43, 0.71), 1)
)
FORCE = '[[forces]]\nname = "hammer"\nat = [0.3]\n'
LOCATED = f"""
[structure]
kind = "beam"
length = 1.0
width = 0.03
height = 0.005
material = "steel"
elements = 12
[modes]
count = 5
damping = 0.02
[data]
file = "record.csv"
sample_rate = 1000
[simulation]
duration = 0.5
snr = 40
signals = [{{ kind = "hammer", peak = 20, time = 0.04, width = 0.008 }}]
[[virtual]]
name = "middle"
quantity = "strain"
at = [0.5]
{SENSORS}"""
MEASURED = f"""
[structure]
kind = "measured"
calibration = [{{ file = "record.csv", force = "hammer" }}]
[data]
file = "record.csv"
{SENSORS}{FORCE}"""

# Their keys are names, or are said in the manual to be for reading only.
_OPEN = ("settings", "failures", "warnings")


def run(command):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(command.split()) == 0, command
    return printed.getvalue()


def keys(value, path=""):
    """The path of each key in some JSON, with the type of its value where it has one."""
    kinds = {dict: "object", list: "list", str: "text", bool: "boolean", type(None): None}
    found = {path}
    if kind := kinds.get(type(value), "number"):
        found.add(f"{path}: {kind}")
    if isinstance(value, list):
        found.update(*(keys(item, f"{path}[]") for item in value))
    if isinstance(value, dict) and path.rpartition(".")[2] not in _OPEN:
        found.update(*(keys(item, f"{path}.{key}") for key, item in value.items()))
    return found


def columns(path):
    with Path(path).open(encoding="utf-8", newline="") as stream:
        return {f"{i} {name}" for i, name in enumerate(next(csv.reader(stream)))}


def written():
    """Run the commands in the working folder, and return the names in each output."""
    for name, text in {"given": LOCATED + FORCE, "located": LOCATED, "measured": MEASURED}.items():
        Path(f"{name}.toml").write_text(text)
    run("simulate given.toml")
    for signal in ("hammer", "sine", "sweep", "noise"):
        run(f"simulate given.toml --signal {signal} --at 0.3 --out {signal}.csv")
    run("batch given.toml record.csv --method akf --workers 1 --out batch")
    found = {}
    for out, arguments in {
        "given": "given.toml",
        "located": "located.toml",
        "measured": "measured.toml",
        "filtered": "given.toml --method akf",
        "chunked": "given.toml --method akf --chunked",
    }.items():
        run(f"estimate {arguments} --out {out} --no-report")
        found[out] = {file.name for file in Path(out).iterdir()}
        found[f"{out}/summary.json"] = keys(json.loads(Path(out, "summary.json").read_text()))
        found |= {file.as_posix(): columns(file) for file in Path(out).glob("*.csv")}
    for command in (
        "modes given.toml",
        "modes measured.toml",
        "check given.toml",
        "place given.toml --count 2 --out layout.h5",
        "compare given.toml --methods akf,gdf",
        "inspect record.csv",
        "inspect given/result.h5",
    ):
        found[f"{command} --json"] = keys(json.loads(run(f"{command} --json")))
    run("export given export.csv")
    run("export given export.mat")
    mat = {k: v for k, v in loadmat("export.mat").items() if not k.startswith("_")}
    found["export.mat"] = {*mat, *(f"{k}.{f}" for k in mat for f in mat[k].dtype.names or ())}
    found["to_frame"] = set(skf.to_frame(skf.load("given/result.h5")))
    found["source.json"] = keys(json.loads(Path("batch/record/source.json").read_text()))
    found |= {name: columns(name) for name in ("record.csv", "export.csv", "batch/summary.csv")}
    # A diagnostic, or a rival place, is there only when the estimate has cause for it.
    chance = ("warnings[]", "alternatives[]", "findings[]")
    return {
        name: sorted(key for key in names if key and not any(part in key for part in chance))
        for name, names in found.items()
    }
