"""The instant that a filter's force stands for, where it is held over each step."""

from dataclasses import replace

from structkf.estimation.result import Result
from structkf.filters.base import Estimator
from structkf.modal.measured import MeasuredModel
from structkf.statespace.build import Discretization


def with_time_offset(
    result: Result, estimator: Estimator, discretization: Discretization, *, smooth: bool
) -> Result:
    """With ``force_time_offset`` in the settings: add it to ``time`` for the own instants of
    the ``held_forces``.

    A held force that no sensor feels at once first shows in the next sample. What a filter gives at
    a sample is therefore the mean over the step before it, and a smoother that over the step after.
    """
    system, waits = estimator.system, bool(estimator._delay)
    D = getattr(system, "at_rest", system).D
    held = waits or discretization in ("zoh", "euler")
    names = tuple(system.loads[j].name for j in system.unknown_inputs if not D[:, j].any())
    unfelt = [f'"{name}"' for name in names]
    offset, said = 0.0, []
    if unfelt and held and not isinstance(result.model, MeasuredModel):
        after = smooth or waits
        offset = system.step / 2 if after else -system.step / 2
        said = [
            f"Each value of {', '.join(unfelt)} is the mean over the step "
            f"{'after' if after else 'before'} its sample, as the force is held and no sensor "
            f"feels it at once. It is half a sample {'early' if after else 'late'}: "
            f"add {offset:.3g} s to its times."
        ]
    return replace(
        result,
        choices=(*result.choices, *said),
        settings={
            **result.settings,
            "force_time_offset": offset,
            "held_forces": names * bool(offset),
        },
    )
