"""Record what a release promises, with that release's own code.

    PYTHONPATH=CHECKOUT python tests/released/make.py

writes a folder beside this file, named for the version in ``CHECKOUT``. Do that once for each
release, and leave the earlier folders as they are.
"""

import contextlib
import json
import re
import shutil
import tempfile
from pathlib import Path

import interface
import numpy as np
import outputs
import streams

import structkf as skf

CHECKOUT = Path(skf.__file__).parents[1]
FOLDER = Path(__file__).resolve().with_name(skf.__version__)
# Words of the manual that are also members of classes of which it does not speak, with those meant.
NAMESAKES = {"title": [], "place": [], "options": [], "fitted": ["Result"]}


def write_json(name, value):
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(item)}" for key, item in value.items())
    (FOLDER / name).write_text(f"{{\n{lines}\n}}\n")


def write_interface():
    pages = [
        CHECKOUT / "README.md",
        *CHECKOUT.glob("docs/**/*.md"),
        *CHECKOUT.glob("tutorials/*.py"),
    ]
    manual = "\n".join(page.read_text(encoding="utf-8") for page in pages)
    words = set(re.findall(r"(?:`|(?<=[\w)\]])\.)(\w+)", manual))

    def named(owner, member):
        return member in words and owner in NAMESAKES.get(member, [owner])

    members = {
        owner: [member for member in interface.members(cls) if named(owner, member)]
        for owner, cls in interface.classes().items()
    }
    write_json("members.json", {"structkf": sorted(interface.exported()), **members})
    write_json("signatures.json", interface.signatures(named))


def write_outputs():
    write_json("outputs.json", outputs.written())
    saved = FOLDER / "saved"
    saved.mkdir()
    for name in ("located", "measured"):
        shutil.copy(f"{name}/result.h5", saved / f"{name}.h5")
    shutil.copy("layout.h5", saved)
    chain = skf.Chain([1.0, 2.0], [400.0, 300.0], dampings=2.0, cubic_stiffnesses=1e3)
    sensors = [skf.Accelerometer("a", 2), skf.DisplacementSensor("d", 1)]
    force, hit = skf.Force("f", 2), skf.Hammer(peak=5, time=0.2, width=0.08)
    record = skf.simulate(chain, sensors, {force: hit}, sample_rate=100, duration=0.6, snr=40)
    comparison = skf.compare(chain, sensors, record, [force], methods=["akf"])
    skf.save({"record": record, "comparison": comparison}, saved / "chain.h5")
    stamp = json.loads(Path("batch/record/source.json").read_text())
    stamp["file"][0] = "/records/record.csv"  # in place of a temporary folder
    (FOLDER / "source.json").write_text(json.dumps(stamp))


def write_cases():
    cases, frequencies = FOLDER / "cases", {}
    cases.mkdir()
    for kind in ("beam", "plate", "chain", "matrices", "modes", "measured"):
        outputs.run(f"init {kind} --out {kind}.toml --force")
        shutil.copy(f"{kind}.toml", cases)
        if kind in ("beam", "plate", "chain"):
            frequencies[kind] = skf.read_case(f"{kind}.toml").model.frequencies[:4].tolist()
    write_json("frequencies.json", frequencies)


def write_streams():
    (FOLDER / "streams").mkdir()
    ends = {}
    for name in streams.STREAMS:
        start, before, after = streams.interrupted(name)
        stream = start()
        stream.push(*before)
        np.savez_compressed(FOLDER / "streams" / f"{name}.npz", **stream.state)
        ends[name] = streams.finished(stream, after)
    np.savez_compressed(FOLDER / "stream-ends.npz", **ends)


if __name__ == "__main__":
    FOLDER.mkdir()
    with tempfile.TemporaryDirectory() as work, contextlib.chdir(work):
        for write in (write_interface, write_streams, write_cases, write_outputs):
            write()
