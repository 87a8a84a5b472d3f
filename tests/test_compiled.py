"""The notice that kernels are being compiled."""

import subprocess
import sys

SCRIPT = """
from structkf._compiled import announce_compiling, kernel

announce_compiling("__main__", "Compiling")

@kernel
def one(): return 1

@kernel
def two(): return 2

print(one() + two())
"""


def test_compiling_is_announced_once_and_not_when_the_kernels_are_cached(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    for notice in ("Compiling\n", ""):
        done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
        assert (done.stdout, done.stderr) == ("3\n", notice)
