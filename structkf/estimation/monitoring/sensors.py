"""Which sensors have failed, from what the estimates of successive hits say of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from structkf.channels import Sensor
from structkf.diagnostics import Diagnostic

_LASTING = 2  # successive hits: one alone may have clipped a sound sensor
_RETRIED = 32  # hits after which a failed sensor is heard once more


@dataclass
class SensorHealth:
    """``faults`` counts, by name, the successive hits in which a sensor was faulty or left out."""

    faults: dict[str, int] = field(default_factory=dict)

    def heard(self, sensors: Sequence[Sensor]) -> list[Sensor]:
        """Those to use for the next hit. Where most have failed, the estimator judges them all."""
        counts = [self.faults.get(sensor.name, 0) for sensor in sensors]
        used = [s for s, n in zip(sensors, counts, strict=True) if n < _LASTING or not n % _RETRIED]
        return used if 2 * len(used) > len(sensors) else list(sensors)

    def after(self, sensors: Sequence[Sensor], found: Sequence[Diagnostic]) -> Iterator[Diagnostic]:
        """Take in the diagnostics of a hit, and say which sensors have failed or recovered."""
        heard = self.heard(sensors)
        for sensor in sensors:
            own = [d for d in found if _is_fault(d) and d.message.startswith(sensor.title)]
            count = self.faults.pop(sensor.name, 0)
            if own or sensor not in heard:
                self.faults[sensor.name] = count + 1
            elif count >= _LASTING:
                yield Diagnostic.of("sensor-recovered", f"{sensor.title} is sound, and used again.")
            if own and count + 1 == _LASTING:
                yield Diagnostic.of(
                    "sensor-failed",
                    f"{own[0].message} That held for {_LASTING} hits running, so it is left out "
                    "while most of the others are sound.",
                )


def _is_fault(found: Diagnostic) -> bool:
    faults = ("dead", "clipped", "reversed", "scale", "misplaced")
    return found.code.removeprefix("sensor-") in faults
