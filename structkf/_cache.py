"""A place for compiled kernels, also where neither the package nor the home folder is writable."""

import os
import sys
from pathlib import Path


def ensure_kernel_cache() -> None:
    """numba refuses to define a cached kernel that it could not save anywhere."""
    package = Path(__file__).parent
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    if "NUMBA_CACHE_DIR" in os.environ or _writable(package / "__pycache__") or _writable(user):
        return
    import atexit
    import shutil
    import tempfile

    # A fresh folder, since numba runs what it finds there.
    folder = os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(prefix="structkf-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    if "numba" in sys.modules:
        sys.modules["numba"].core.config.reload_config()


def _writable(folder: Path) -> bool:
    existing = next((path for path in (folder, *folder.parents) if os.path.exists(path)), folder)  # noqa: PTH110
    return os.path.isdir(existing) and os.access(existing, os.W_OK)  # noqa: PTH112
