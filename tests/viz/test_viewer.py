import os
import shutil
import subprocess
import sys

import pytest

import structkf as skf
from structkf.viz.canvas import opengl
from tests.viz import examples

# Opens the window, works it with xdotool from a thread, and prints each instant that was drawn.
SESSION = """
import subprocess, threading
import structkf as skf
from structkf.viz.canvas.timeline import Timeline
from tests.viz import examples

seek, drawn = Timeline.seek, threading.Semaphore(0)

def spy(self, sample):
    seek(self, sample)
    print(sample, self.scene.frame(sample).subtitle, flush=True)
    drawn.release()

def press(keys, frames=1):
    subprocess.run(["xdotool", *keys.split()], check=True)
    for _ in range(frames):
        drawn.acquire()

def act():
    press("search --sync --onlyvisible --name structkf", 0)
    press("mousemove 600 300 key Right")
    press("key z")
    press("mousemove 628 780 mousedown 1")
    press("mousemove 1190 780")
    press("mouseup 1 key space", 2)
    press("key q", 0)

Timeline.seek = spy
threading.Thread(target=act, daemon=True).start()
skf.viz.view(examples.plate())
"""


def test_without_a_display_the_error_offers_files(monkeypatch):
    monkeypatch.setattr(opengl, "back_end", lambda: "vtkEGLRenderWindow")
    with pytest.raises(skf.InputError, match=r"no display.*--png"):
        skf.viz.view(examples.chain())


@pytest.mark.usefixtures("opengl")
@pytest.mark.skipif(
    not all(map(shutil.which, ("xvfb-run", "xdotool", "timeout"))), reason="needs Xvfb and xdotool"
)
def test_the_window_follows_its_keys_and_its_slider():
    variables = {k: v for k, v in os.environ.items() if k != "VTK_DEFAULT_OPENGL_WINDOW"}
    command = [
        "xvfb-run",
        "-a",
        "-s",
        "-screen 0 1200x860x24",
        "timeout",
        "120",
        sys.executable,
        "-c",
        SESSION,
    ]
    done = subprocess.run(
        command, env=variables, cwd=examples.MESHES.parent, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    lines = [line for line in done.stdout.splitlines() if " t = " in line]
    # One past the peak, the same after the zoom, the middle, the end, and on from the start.
    assert [int(line.split()[0]) for line in lines[:6]] == [101, 101, 200, 399, 1, 3]
    assert lines[2] == "200 t = 50.0 ms"
