"""The report of a calibration."""

from dataclasses import replace

from structkf.channels import Force
from structkf.errors import InputError
from structkf.estimation.inference.calibrated import CalibratedModel
from structkf.placement.wording import percent
from structkf.viz.geometry.stage import Stage
from structkf.viz.pages.blocks import Block, Card, Page, rendered, table
from structkf.viz.pages.learned import lessons
from structkf.viz.scenes.layout import layout_scene
from structkf.viz.scenes.scene import Scene
from structkf.viz.text.calibration import frequency_table, headline, next_tap


def calibration_report(
    model: CalibratedModel, *, earlier: CalibratedModel | None = None, title: str = ""
) -> str:
    """The frequencies before and after, what was learned, and where to tap next.

    Args:
        model: What ``calibrate`` returned.
        earlier: The calibrated model that it went on from, to compare with in place of the drawing.
        title: The page's title.

    Returns:
        The page, as HTML that needs no other file.

    Raises:
        InputError: If a model is not a calibrated one.

    Examples:
        >>> page = skf.viz.calibration_report(skf.calibrate(model, sensors, record))
    """
    if not (isinstance(model, CalibratedModel) and isinstance(earlier, CalibratedModel | None)):
        raise InputError("This report is of a calibrated model. Pass what calibrate returned.")
    calibration, place = model.calibration, next_tap(model)
    cards = [Card("Misfit", percent(calibration.misfit), "of the last record's response")]
    cards += [Card("Next tap", place, "where the model is least sure")] * bool(place)
    heads, *rows = frequency_table(model, earlier)
    caption = "The sensors as drawn" + ", and the tap that would teach most" * bool(place)
    return Page(
        title,
        "Calibration",
        headline(model),
        cards,
        [(found.severity, str(found)) for found in calibration.diagnostics],
        {
            "Next tap" if place else "Sensors": [rendered(lambda: _scene(model), f"{caption}.")],
            "Frequencies": [table(heads, rows, "With 95 % margins.")],
            "What the records taught": lessons(calibration.learned),
            "Records": [Block("list", calibration.choices)],
        },
    ).html()


def _scene(model: CalibratedModel) -> Scene:
    sensors, at = model.calibration.sensors, model.calibration.next_tap
    taps = [] if at is None else [Force("next tap", at)]
    stage = Stage(model, [*taps, *sensors], taps[0] if taps else None)
    return replace(layout_scene(stage, sensors, taps), title="Where to tap next" * len(taps))
