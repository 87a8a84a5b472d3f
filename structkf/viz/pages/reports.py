"""The four reports. Each returns the text of one HTML file that needs no other, and no network."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from structkf.channels import Load, Sensor
from structkf.estimation.result import Result
from structkf.placement.checks.feasibility import Feasibility
from structkf.placement.design.layout import Layout
from structkf.placement.wording import SUBJECTS, in_words, percent
from structkf.statespace.build import Model
from structkf.viz.canvas.opengl import back_end
from structkf.viz.charts.design_plots import (
    plot_layout_errors,
    plot_tuning,
    plot_visibility,
    plot_zeros,
)
from structkf.viz.charts.plots import (
    plot_comparison,
    plot_fit,
    plot_forces,
    plot_rainflow,
    plot_spectra,
    plot_virtual,
)
from structkf.viz.charts.waterfall import plot_waterfall
from structkf.viz.checks import Reference, references, require_result
from structkf.viz.geometry.stage import Stage
from structkf.viz.pages import answer, vehicle
from structkf.viz.pages.blocks import Block, Card, Page, attempt, plot, rendered, table
from structkf.viz.pages.learned import budgets, lessons
from structkf.viz.pages.player import player_data
from structkf.viz.scenes.expected_error import SHOWS, error_scene
from structkf.viz.scenes.forces import force_scene, stage_of
from structkf.viz.scenes.layout import layout_scene
from structkf.viz.scenes.location import location_scene
from structkf.viz.scenes.scene import Scene
from structkf.viz.text.wording import amount, instant, number
from structkf.viz.thinning import Span, acting, eventful, leading

if TYPE_CHECKING:
    from structkf.estimation.comparison import Comparison

_MOST_PICTURES = 4  # of one kind


def report(
    result: Result,
    *,
    check: Feasibility | None = None,
    reference: Reference = None,
    title: str = "",
) -> str:
    """An estimate: the answer, the force map, the histories, what was learned, and the fit.

    Args:
        result: An estimate.
        check: The verdict on its sensors, from ``check_layout``.
        reference: The true history of the strongest force, or histories by name.
        title: The page's title.

    Returns:
        The page, as HTML that needs no other file.

    Examples:
        >>> page = skf.viz.report(result)
    """
    require_result(result)
    truth = references(result, reference)
    with ThreadPoolExecutor(1) as pool:  # the probe is another process, so the plots need not wait
        pool.submit(back_end)
        spectra = _spectra(result, truth)
        histories, fit = _histories(result, truth, brief=bool(spectra)), _fit(result)
    settings = [answer.settings_table(result)]
    if result.choices:
        settings.insert(0, Block("list", result.choices))
    if result.tuning is not None:
        settings.append(plot(partial(plot_tuning, result), "The search for the variance."))
    axles = vehicle.axles_of(result)
    return Page(
        title,
        "Force estimate",
        vehicle.headline(axles) if axles else answer.headline(result),
        vehicle.cards(axles) if axles else answer.cards(result, truth),
        [(found.severity, str(found)) for found in result.diagnostics],
        {
            "Axles": [vehicle.axle_table(axles)] if axles else [],
            "Spectrum": spectra,
            "Force map": _maps(result, "rms" if spectra else "peak"),
            "Histories": [*histories, *budgets(result.forces)],
            "What the record taught": lessons(result.learned),
            "Virtual sensors": _virtual(result),
            "Fit": fit,
            "Layout check": [] if check is None else _check(check, brief=True),
            "Settings": settings,
        },
    ).html()


def check_report(
    model: Model,
    sensors: Sequence[Sensor],
    loads: Sequence[Load],
    check: Feasibility,
    *,
    title: str = "",
) -> str:
    """What to expect of a layout, where it is blind, and the theory's verdict.

    Args:
        model: The structure or model that was checked.
        sensors: Its sensors.
        loads: Its loads.
        check: What ``check_layout`` returned for them.
        title: The page's title.

    Returns:
        The page, as HTML that needs no other file.

    Examples:
        >>> check = skf.check_layout(model, sensors, [hammer], sample_rate=2000)
        >>> page = skf.viz.check_report(model, sensors, [hammer], check)
    """
    return _layout_page(model, sensors, loads, check, title).html()


def layout_report(layout: Layout, *, title: str = "") -> str:
    """A chosen layout, what each sensor gains, and the lines for a case file.

    Args:
        layout: What ``place_sensors`` returned.
        title: The page's title.

    Returns:
        The page, as HTML that needs no other file.

    Examples:
        >>> layout = skf.place_sensors(model, 2, loads=[hammer], sample_rate=2000)
        >>> page = skf.viz.layout_report(layout)
    """
    page = _layout_page(layout.model, layout.sensors, layout.loads, layout.check, title, layout)
    choice = [
        plot(partial(plot_layout_errors, layout), "What each further sensor gains."),
        Block("code", layout.to_toml(), "For the case file."),
    ]
    sections = page.sections | {"Layout": page.sections["Layout"] + choice}
    return replace(
        page, kind="Sensor placement", headline=layout.headline, sections=sections
    ).html()


def comparison_report(comparison: "Comparison", *, title: str = "") -> str:
    """Several methods on one record.

    Args:
        comparison: What ``compare`` returned.
        title: The page's title.

    Returns:
        The page, as HTML that needs no other file.

    Examples:
        >>> table = skf.compare(model, sensors, record, [hammer], methods=["akf", "gdf"])
        >>> page = skf.viz.comparison_report(table)
    """
    rows, results = comparison.rows(), comparison.results
    alerts = [("note", f"{m} gave no estimate. {why}") for m, why in comparison.failures.items()]
    if not rows:
        return Page(title, "Comparison", "No method gave an estimate", alerts=alerts).html()
    headline, cards = f"{len(rows)} method{'s' * (len(rows) > 1)} on one record", []
    best, quickest = rows[0], min(rows, key=lambda row: row["seconds"])
    if comparison.reference:
        best = min(rows, key=lambda row: row["error"])
        headline = f"{best['method']} comes nearest to the reference"
        cards.append(Card("Least error", best["method"], percent(best["error"])))
    else:
        alerts.append(
            ("note", "There is no reference force, and a close fit alone proves none right.")
        )
    cards.append(Card("Quickest", quickest["method"], amount(quickest["seconds"], "s", 2)))
    scores = [_scores(row, results[row["method"]]) for row in rows]
    blocks = [table(list(scores[0]), [list(cells.values()) for cells in scores])]
    blocks.append(plot(partial(plot_comparison, comparison), "The strongest force."))
    if span := _close_up(results[best["method"]]):
        blocks.append(plot(partial(plot_comparison, comparison, span=span), "Close up."))
    each = [
        plot(
            partial(plot_forces, result, reference=comparison.reference),
            " ".join([f"By {method}.", *result.warnings]),
        )
        for method, result in results.items()
    ]
    sections = {"Side by side": blocks, "Each method": each}
    return Page(title, "Comparison", headline, cards, alerts, sections).html()


def _maps(result: Result, show: str) -> list[Block]:
    stage = cache(lambda: stage_of(result))
    # A field shows where its load is, unless another place fits as well.
    located = [
        f.name for f in result.forces if f.location and (f.location.alternatives or not f.footprint)
    ][: _MOST_PICTURES - 1]
    if not acting(result.forces):
        return [rendered(lambda: force_scene(result, stage(), "peak"), "The sensors.", wide=True)]
    caption = (
        "The force map at any instant. Drag to turn it, or with Shift to move it. After a click, "
        "the wheel or a pinch zooms."
    )
    player = attempt(lambda: Block("player", player_data(result, stage()), caption, True), caption)
    caption = f"Each load's {show}. A point force is an arrow, and a spread load a field."
    blocks = [rendered(lambda: force_scene(result, stage(), show), caption, not located)]
    for name in located:
        scene = partial(lambda name: location_scene(result, stage(), name), name)
        blocks.append(rendered(scene, f'How likely each node is as the place of "{name}".'))
    return [*blocks, player]


def _spectra(result: Result, truth: Reference) -> list[Block]:
    """What a lasting load's report leads with."""
    if not any(force.lasting for force in acting(result.forces)[:1]):
        return []
    caption = "The power spectral density, with its 95 % band."
    drawn = plot(partial(plot_spectra, result, reference=truth, density=True), caption, wide=True)
    return [drawn, answer.force_table(result)]


def _virtual(result: Result) -> list[Block]:
    if not result.virtual:
        return []
    fatigue, shown = result.fatigue, result.virtual[:_MOST_PICTURES]
    blocks = [answer.virtual_table(result, fatigue)]
    for history in sorted(shown, key=lambda history: history.name not in fatigue):
        blocks.append(plot(partial(plot_virtual, result, history.name), "With its 95 % band."))
        if count := fatigue.get(history.name):
            blocks.append(plot(partial(plot_rainflow, history, count), "Its rainflow count."))
    if len(result.virtual) > len(shown):
        blocks.append(Block("note", f"The first {len(shown)} of {len(result.virtual)} are drawn."))
    return blocks


def _histories(result: Result, truth: Reference, brief: bool) -> list[Block]:
    """``brief`` leaves out the spectrum and the table, which the page then has already."""
    draw, span = partial(plot_forces, result, reference=truth), _close_up(result)
    if not (forces := acting(result.forces, 0.02)):
        return (
            [plot(draw, "The whole record."), answer.force_table(result)] if result.forces else []
        )
    blocks = [plot(draw, "The whole record, with the 95 % band.")]
    if span:
        blocks.append(plot(partial(draw, span=span), "Close up."))
    for unit in list(dict.fromkeys(force.load.si_unit for force in forces))[1:]:
        names = [f.name for f in leading([f for f in forces if f.load.si_unit == unit], 0)]
        blocks.append(plot(partial(plot_forces, result, names=names), "With the 95 % band."))
    if forces[0].axle:  # which has a table of its own, and no one place or spectrum
        return blocks
    if not brief:
        blocks.append(plot(partial(plot_spectra, result, reference=truth), "The spectrum."))
    if len(result.forces) > 3:
        blocks.append(plot(partial(plot_waterfall, result, span=span), "All loads against time."))
    return blocks if brief else [*blocks, answer.force_table(result)]


def _fit(result: Result) -> list[Block]:
    which = "The sensor that is fitted worst" if result.fits else "The first sensor"
    return [
        plot(partial(plot_fit, result), f"{which}."),
        plot(partial(plot_fit, result, spectrum=True), "Peaks in the residual show model error."),
        answer.sensor_table(result.model, result.sensors, result.fits),
    ]


def _check(check: Feasibility, brief: bool = False) -> list[Block]:
    facts = [(name.capitalize(), value) for name, value in check.table()]
    blocks = [table([], facts), Block("list", check.assumptions, "What the check assumed.")]
    if brief:
        findings = [("verdict", check.verdict), *((f.severity, str(f)) for f in check.findings)]
        return [Block("alerts", findings, wide=True), *blocks]
    return [
        *blocks,
        plot(partial(plot_visibility, check), "How well each mode is seen and driven."),
        plot(partial(plot_zeros, check), "A zero outside the circle makes the inverse unstable."),
    ]


def _layout_page(
    model: Model,
    sensors: Sequence[Sensor],
    loads: Sequence[Load],
    check: Feasibility,
    title: str,
    layout: Layout | None = None,
) -> Page:
    stage = cache(lambda: Stage(model, [*loads, *sensors]))
    count = len(sensors) if layout is None else int(layout.counts[-1])
    channels = f"{len(sensors)} channels, " * (count != len(sensors))
    cards = [
        *_expected_cards(check),
        Card("Sensors", str(count), f"{channels}for {len(check.frequencies)} modes"),
    ]
    picture = rendered(
        lambda: layout_scene(stage(), sensors, loads, layout),
        "An arrow shows the direction of a sensor or load, and a bar that of a strain gauge.",
        wide=True,
    )
    listed = replace(answer.sensor_table(model, sensors), wide=True)
    sections = {
        "Expected errors": _expected(check, stage, sensors),
        "Layout": [picture, listed],
        "In theory": _check(check),
    }
    alerts = [("verdict", check.verdict), *((f.severity, str(f)) for f in check.findings)]
    return Page(title, "Layout check", check.headline, cards, alerts, sections)


def _expected_cards(check: Feasibility) -> list[Card]:
    if (expected := check.expected) is None:
        return []
    if not expected.hit:
        return [
            Card("Force of a hit", percent(expected.relative_hit_error.max()), "expected error")
        ]
    cards = []
    for subject, spread in expected.hit.items():
        median, margin = (
            in_words(subject, error, expected.location_unit)
            for error in (spread.median, spread.margin)
        )
        detail = f"the median error; 19 of 20 within {margin}"
        cards.append(Card(SUBJECTS[subject].capitalize(), median, detail))
    return cards


def _expected(
    check: Feasibility, stage: Callable[[], Stage], sensors: Sequence[Sensor]
) -> list[Block]:
    if check.expected is None:
        return []
    heads, *rows = check.expected_table()
    caption = "On the structure as it will be built, by the estimator's own tolerances."
    blocks = [replace(table(heads, rows, caption), wide=True)]
    captions = "Dark areas are blind spots.", "After a calibration, on the same scale."

    def scene(show: str, calibrated: bool) -> Scene:
        return error_scene(stage(), sensors, check, show, calibrated)

    for show in SHOWS if check.expected.map is not None else ():
        blocks += [rendered(partial(scene, show, bool(k)), text) for k, text in enumerate(captions)]
    return blocks


def _close_up(result: Result) -> Span | None:
    """The span of the event, if it is a small part of the record."""
    samples, stretch = len(result.time), eventful(result.forces, len(result.time))
    if stretch.stop - stretch.start > samples / 2:
        return None
    return result.time[stretch.start], result.time[stretch.stop - 1]


def _scores(row: dict[str, Any], result: Result) -> dict[str, str]:
    """By their column's head. A lasting load has its rms in place of a peak."""
    cells = {"Method": row["method"], "Force": row["force"] or "none"}
    cells |= dict.fromkeys(["Rms"] if row["lasting"] else ["Peak", "Time of peak"], "")
    if result.forces and row["lasting"]:
        cells["Rms"] = amount(row["rms"], result.forces[0].load.si_unit)
    elif result.forces:
        cells["Peak"] = amount(row["peak"], result.forces[0].load.si_unit)
        cells["Time of peak"] = instant(row["peak_time"], result.time[1] - result.time[0])
    for head in ("Misfit", "Error", *["Peak error"] * (not row["lasting"]), "Correlation", "GRE"):
        key = head.lower().replace(" ", "_")
        cells[head] = f"{number(100 * row[key])} %" if key in row else ""
    return cells | {"Run time": amount(row["seconds"], "s", 2)}
