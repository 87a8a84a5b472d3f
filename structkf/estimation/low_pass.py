"""The part of a result below a frequency."""

from dataclasses import replace
from typing import TypeVar

from structkf._values import Array
from structkf.estimation.result import History, Result
from structkf.estimation.screening.preprocessing import band_limit
from structkf.record import Record

H = TypeVar("H", bound=History)


def low_passed(result: Result, bandwidth: float) -> Result:
    """With every history cut at ``bandwidth`` Hz. The bands stay those of the whole."""
    rate = (len(result.time) - 1) / (result.time[-1] - result.time[0])

    def cut(values: Array) -> Array:
        return band_limit(Record(values, rate), bandwidth).values.reshape(values.shape)

    def history(whole: H) -> H:
        return replace(whole, values=cut(whole.values))

    if (motion := result.motion) is not None:
        q, v, a = map(cut, (motion.displacement, motion.velocity, motion.acceleration))
        motion = replace(motion, displacement=q, velocity=v, acceleration=a)
    return replace(
        result,
        forces=tuple(map(history, result.forces)),
        virtual=tuple(map(history, result.virtual)),
        total=result.total and history(result.total),
        measured=cut(result.measured),
        fitted=cut(result.fitted),
        motion=motion,
    )
