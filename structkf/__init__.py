"""Find what force hit a structure, where and when, from a few vibration sensors.

The public names are those listed in ``__init__.pyi``. Each is imported when it is first used.
The examples in their docstrings go on from this one:

    >>> import numpy as np
    >>> import structkf as skf
    >>> beam = skf.Beam(1.0, skf.Section.rectangle(0.03, 0.005), skf.STEEL)
    >>> model = skf.modal_model(beam, count=5, damping=0.01)
    >>> sensors = [skf.Accelerometer("a1", at=0.3), skf.Accelerometer("a2", at=0.85)]
    >>> hammer, gauge = skf.Force("hammer", at=0.3), skf.StrainGauge("middle", at=0.5)
    >>> hit = {hammer: skf.Hammer(peak=20, time=0.02, width=0.005)}
    >>> record = skf.simulate(model, sensors, hit, sample_rate=2000, duration=0.2, snr=40)
    >>> result = skf.estimate(model, sensors, record, [hammer], virtual=[gauge])
    >>> round(result.forces[0].peak)
    20
"""

import lazy_loader

from structkf._cache import ensure_kernel_cache as _ensure_kernel_cache

_ensure_kernel_cache()
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
