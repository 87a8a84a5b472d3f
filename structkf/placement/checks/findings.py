"""A layout's faults in plain words, each with its remedy."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from structkf.channels import Channel, Sensor
from structkf.fem.structure import derivative_of
from structkf.placement.checks.feasibility import Feasibility, Finding
from structkf.placement.checks.remedies import Adviser, listed
from structkf.placement.wording import percent


def worst_first(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """Problems, then cautions, then notes."""
    return tuple(sorted(findings, key=lambda f: ("problem", "caution", "note").index(f.severity)))


def of_inversion(check: Feasibility, adviser: Adviser, rank: int, steady: int) -> Iterator[Finding]:
    """What the zeros say. ``rank`` loads can be told apart, and ``steady`` ones go unseen."""
    m, p = len(check.loads), len(check.sensors)
    if not check.invertible:
        text = f"The sensors can tell apart only {rank} of the {m} loads."
        remedy = f"Use at least {m} sensors, not {p}, or list fewer loads. {adviser.for_loads()}"
        if p >= m:
            remedy = (
                f"Drop loads that act alike, or move sensors that read alike. {adviser.for_loads()}"
            )
        if not rank:
            text, remedy = "No load reaches any sensor.", adviser.for_loads()
        if rank > 1:
            remedy += ' If they act one at a time, method "auto" can still pick the one.'
        yield Finding("problem", text, remedy, code="loads-inseparable")
        return
    if not check.directly_invertible:
        yield Finding(
            "caution",
            f"Not every load shows at once: it takes {_count(check.delay or 0, 'sample')}. Sharp "
            "forces will come out late or blurred, and filters that need feedthrough cannot run.",
            adviser.for_loads(),
            code="load-delayed",
        )
    if check.stability == "unstable":
        yield Finding(
            "caution",
            f"A transmission zero of modulus {np.abs(check.zeros).max():.6g} lies outside the unit "
            "circle, so filters that invert sample by sample diverge.",
            f'{adviser.for_loads()} Or keep to method "auto", which also looks at later samples.',
            code="inverse-unstable",
        )
    if check.drifts:
        text = f"The sensors miss {_count(steady, 'combination')} of steady loads"
        code = "steady-load-unobservable"
        quantities = {sensor.quantity for sensor in adviser.sensors}
        if quantities and all(derivative_of(quantity) for quantity in quantities):
            kinds = "Accelerometers" if quantities == {"acceleration"} else "Motion sensors"
            text = f"{kinds} alone cannot see a static force"
            code = "static-force-unobservable"
        yield Finding(
            "caution",
            f"{text}, so the estimate of a lasting load drifts. A short hit is not affected.",
            adviser.for_drift(steady),
            code=code,
        )
    elif (
        check.stability == "marginal"
        and (np.abs(np.abs(check.zeros) - 1) < 1e-5)[check.zeros != 1].any()
    ):
        nearest = check.zeros[check.zeros != 1][0]
        frequency = abs(np.angle(nearest)) * check.sample_rate / (2 * np.pi)
        yield Finding(
            "caution",
            f"A zero on the unit circle lets an error at {frequency:.4g} Hz go on undamped.",
            'Choose discretization "zoh".'
            if nearest.real < -0.999 and check.discretization not in ("zoh", "given")
            else "Add a sensor elsewhere, or give the model its damping.",
            code="inverse-undamped",
        )
    elif len(check.zeros) and check.stability == "stable":
        yield Finding(
            "note",
            f"With {_count(len(check.zeros), 'zero')}, the force is unique only if the starting "
            "state is known. An error in that dies away.",
            "Start the record before the load does, or add a sensor.",
            code="inverse-needs-start",
        )


def of_modes(check: Feasibility, adviser: Adviser) -> Iterator[Finding]:
    """The modes that are missed, barely seen or not driven."""
    f = check.frequencies
    rigid = [n for n in check.missed_modes if f[n - 1] <= 1e-7 * f.max()]
    if rigid:
        yield Finding(
            "note",
            f"The sensors cannot tell where the free body has got to ({_modes(rigid, f)}). That "
            "matters for displacements, and not for the force.",
            adviser.for_modes(rigid, "displacement"),
            code="rigid-motion-unobservable",
        )
    for numbers, verb in ((check.missed_modes, "miss"), (check.weak_modes, "barely see")):
        if elastic := [n for n in numbers if n not in rigid]:
            twins = [n for n in elastic if (np.abs(f - f[n - 1]) <= 1e-3 * f[n - 1]).sum() > 1]
            why = " Modes of one frequency need one independent sensor each." * bool(twins)
            yield Finding(
                "caution" if verb == "miss" else "note",
                f"The sensors {verb} {_modes(elastic, f)}.{why}",
                adviser.for_modes(elastic),
                code="modes-missed" if verb == "miss" else "modes-barely-seen",
            )
    if check.undriven_modes:
        yield Finding(
            "note",
            f"The loads cannot drive {_modes(check.undriven_modes, f)} independently. That does no "
            "harm if they are the only loads.",
            "List any other load that may act.",
            code="modes-undriven",
        )
    if count := int((f > check.sample_rate / 2 * (1 + 1e-9)).sum()):
        yield Finding(
            "caution",
            f"The Nyquist frequency of {check.sample_rate / 2:g} Hz lies below "
            f"{_count(count, 'mode')}, which a record cannot tell from lower ones.",
            f"Sample faster than {2 * f.max():.4g} Hz, or keep fewer modes.",
            code="modes-above-nyquist",
        )


def of_errors(check: Feasibility, adviser: Adviser) -> Iterator[Finding]:
    """A force that the noise hides, though the conditions hold."""
    errors = check.errors
    worst = int(errors.relative_force_error.argmax())
    lasting, hit = errors.relative_force_error[worst], errors.relative_hit_error[worst]
    if check.invertible and max(lasting, hit) > 0.5:
        lost = errors.spectrum[:, worst] ** 2 * np.gradient(errors.frequencies)
        low, high = np.interp([0.1, 0.9], np.cumsum(lost) / lost.sum(), errors.frequencies)
        slow = check.drifts and high < errors.bandwidth / 2
        yield Finding(
            "problem" if hit > 0.5 else "caution",
            f'At "{check.loads[worst]}", noise hides {percent(hit)} of a short hit and '
            f"{percent(lasting)} of a lasting load, mostly from {low:.3g} to {high:.3g} Hz.",
            (adviser.for_drift(1) if slow else adviser.for_loads())
            + " Or use quieter sensors. If the force is larger or slower than assumed, give "
            "force_rms or bandwidth.",
            code="force-hidden-by-noise",
        )


def of_idle(channels: Iterable[Channel], verb: str) -> Iterator[Finding]:
    """Channels at places that do not move."""
    for channel in channels:
        yield Finding(
            "caution",
            f"{channel.title} {verb} none of the modes.",
            "Move it off the support or nodal line, and check its direction.",
            code="sensor-on-support" if isinstance(channel, Sensor) else "load-on-support",
        )


def _count(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _modes(numbers: Sequence[int], frequencies: np.ndarray) -> str:
    names = [f"{n} ({frequencies[n - 1]:.4g} Hz)" for n in numbers]
    return f"mode{'s' * (len(names) > 1)} {listed(names, 6)}"
