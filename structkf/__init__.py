"""Find what force hit a structure, where and when, from a few vibration sensors.

The public names are those listed in ``__init__.pyi``. Each is imported when it is first used.
"""

import lazy_loader

from structkf._cache import ensure_kernel_cache as _ensure_kernel_cache

_ensure_kernel_cache()
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
