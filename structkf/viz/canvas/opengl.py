"""Whether VTK can draw here. It is asked in another process, since the wrong answer is a crash."""

import os
import subprocess
import sys
from functools import cache

from structkf.diagnostics import warn

ADVICE = (
    "VTK found no OpenGL, so 3D pictures are drawn with matplotlib. For the full ones install "
    "Mesa: libegl1 and libgl1-mesa-dri, or libosmesa6, on Debian and Ubuntu, and mesa-libEGL with "
    "mesa-dri-drivers on Fedora."
)

_BACK_END = "VTK_DEFAULT_OPENGL_WINDOW"
_PROBE = """
import os
import vtkmodules.vtkRenderingOpenGL2
from vtkmodules.vtkRenderingCore import vtkRenderer, vtkRenderWindow
window = vtkRenderWindow()
window.SetOffScreenRendering(1)
window.AddRenderer(vtkRenderer())
window.SetSize(8, 8)
window.Render()
if window.GetInitialized():
    print(window.GetClassName(), flush=True)
os._exit(0)
"""
_WITHOUT_DISPLAY = ("vtkEGLRenderWindow", "vtkOSOpenGLRenderWindow")


@cache
def back_end() -> str | None:
    """The class of render window that works, or None."""
    found = _probe({})
    if found is None and _BACK_END not in os.environ:
        # A broken display or graphics driver can crash VTK before it tries software rendering.
        found = _probe({_BACK_END: _WITHOUT_DISPLAY[1]})
    if found in _WITHOUT_DISPLAY:
        os.environ[_BACK_END] = found  # or else VTK tries the display again, and complains
    return found


def has_display() -> bool:
    """Whether a window can be opened."""
    return back_end() not in (None, *_WITHOUT_DISPLAY)


def warn_of_fallback() -> None:
    """Say why the picture is a plainer one."""
    warn("no-opengl", ADVICE, stacklevel=3)


def _probe(variables: dict[str, str]) -> str | None:
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _PROBE],
            env=os.environ | variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=60,
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    words = done.stdout.split()
    return words[-1] if done.returncode == 0 and words else None
