import base64
import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from functools import cache
from xml.etree import ElementTree

import numpy as np
import pytest

import structkf as skf
from structkf.viz.pages import answer, blocks
from structkf.viz.pages.learned import budgets, lessons
from structkf.viz.pages.player import player_data
from structkf.viz.scenes.forces import stage_of
from tests.io.examples import example_result
from tests.viz import examples

MARKUP = '</script><b id="x">$\\a$ 锤\x01'
CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")

# Added to the page: looks at it as a reader would, works its controls, and tells the outer page.
INSPECTION = """<script>addEventListener("load", () => {
  const [view, slider] = ["view", "slider"].map((id) => document.getElementById(id));
  const look = () => {
    const p = view.getContext("2d").getImageData(0, 0, view.width, view.height).data;
    let blue = 0, drawn = 0, x = 0, y = 0;
    for (let i = 0; i < p.length; i += 4) {
      drawn += p[i + 3] > 0;
      if (p[i + 2] - p[i] > 70 && p[i + 2] - p[i + 1] > 40)
        blue++, (x += (i / 4) % view.width), (y += i / 4 / view.width);
    }
    const spot = [x, y].map((sum) => sum / blue / view.height);
    return { blue, spot, drawn: drawn / (p.length / 4), now: document.getElementById("now").value };
  };
  const after = (act) => {
    for (const step of [() => document.getElementById("reset").click(), act]) {
      step();
      slider.dispatchEvent(new Event("input")); // which draws at once
    }
    return look();
  };
  const box = view.getBoundingClientRect();
  const at = (x) => ({ clientX: box.x + box.width / 2 + x * box.height, clientY: box.y + 99 });
  const point = (kind, x, more) =>
    view.dispatchEvent(new PointerEvent("pointer" + kind, { ...at(x), ...more }));
  const drag = (more) => [["down", 0], ["move", 0.2], ["up", 0.2]].map((e) => point(...e, more));
  const wheel = (ctrlKey) =>
    view.dispatchEvent(new WheelEvent("wheel", { ...at(0), deltaY: -100, ctrlKey }));
  const peak = look(), moves = {
    turned: after(drag),
    moved: after(() => drag({ shiftKey: true })),
    button: after(() => document.getElementById("closer").click()),
    scrolled: after(() => wheel(false)),
    wheel: after(() => wheel(true)),
    pinched: after(() => {
      point("down", -0.3, { pointerId: 7 });
      drag();
      point("up", -0.3, { pointerId: 7 });
    }),
    reset: after(() => {}),
  };
  slider.value = 0;
  slider.dispatchEvent(new Event("input"));
  parent.postMessage({
    scrolling: [...document.querySelectorAll(".scroll")].some((e) => e.scrollWidth > e.clientWidth),
    peak, ...moves, start: look(), width: innerWidth, content: document.documentElement.scrollWidth,
    broken: [...document.images].filter((image) => !image.naturalWidth).length,
    fetched: performance.getEntriesByType("resource").length,
    injected: document.getElementById("x") !== null,
    heading: document.querySelector("h1").textContent,
  }, "*");
});</script>"""
FRAMES = """<pre id="seen"></pre>
<script>onmessage = (event) => seen.append(JSON.stringify(event.data) + "\\n");</script>
<iframe src="report.html" width="1200"></iframe><iframe src="report.html" width="360"></iframe>"""


def words(page):
    text = re.sub(r"<(script|style).*?</\1>|<[^>]*>", " ", page, flags=re.S)
    return " ".join(html.unescape(text).split())


def unpacked(text, kind):
    return np.frombuffer(base64.b64decode(text), kind)


@cache
def marked_up_page():
    result = examples.slapped()
    force = replace(result.forces[0], load=replace(result.forces[0].load, name=MARKUP))
    result = replace(
        result, forces=[force], warnings=[MARKUP], choices=[MARKUP], settings={MARKUP: MARKUP}
    )
    check = skf.check_layout(result.model, result.sensors, [force.load], examples.RATE)
    return skf.viz.report(
        result, check=check, reference=examples.pulse(-100), title=MARKUP + "\udcff"
    )


def test_the_report_opens_with_the_answer_and_goes_on_in_order():
    text = words(marked_up_page())
    parts = [
        "Where (0.12, 0.20) m 95 % within 29 mm",
        "When 25.0 ms",
        "How large -120.0 N",
        "How sure ± 1.0 N",
        "How wide 15.0 ± 2.0 mm",
        "reference +20.0 %",
        "Warning:",
        "Force map Histories Fit Layout check Settings",
    ]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)
    assert "could not be drawn" not in text


def test_the_page_names_nothing_outside_itself_and_users_text_stays_text():
    page = marked_up_page()
    assert all(a.startswith(("data:", "#")) for a in re.findall(r'(?:src|href)="([^"]*)', page))
    assert "<b id=" not in page
    page.encode()
    plots = [base64.b64decode(svg) for svg in re.findall(r'svg\+xml;base64,([^"]*)', page)]
    assert '</script><b id="x">$\\a$' in "".join(ElementTree.fromstring(plots[0]).itertext())


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
def test_in_a_browser_the_map_turns_zooms_and_plays_and_the_page_fits_a_desktop_and_a_phone(
    tmp_path,
):
    (tmp_path / "report.html").write_text(marked_up_page() + INSPECTION, encoding="utf-8")
    (tmp_path / "frames.html").write_text(FRAMES)
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --hide-scrollbars --enable-logging=stderr"
    flags += " --virtual-time-budget=5000 --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [CHROMIUM, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    address = (tmp_path / "frames.html").as_uri()
    done = subprocess.run([*command, address], capture_output=True, encoding="utf-8", timeout=180)
    assert not re.search("Uncaught|Content Security Policy", done.stderr)
    seen = html.unescape(re.search(r'<pre id="seen">(.*?)</pre>', done.stdout, re.S)[1])
    views = [json.loads(line) for line in seen.splitlines()]
    assert sorted(view["width"] for view in views) == [360, 1200]
    for view in views:
        assert view["content"] <= view["width"]
        assert (view["broken"], view["fetched"], view["injected"]) == (0, 0, False)
        assert view["heading"].startswith(MARKUP)
        assert view["peak"]["now"] == "t = 25.0 ms" != view["start"]["now"]
        assert view["peak"]["blue"] > 50
        assert view["start"]["blue"] == 0
        assert view["start"]["drawn"] > 0.15
        assert view["width"] < 1200 or not view["scrolling"]
        peak, (x, y) = view["peak"], view["peak"]["spot"]
        assert view["reset"]["spot"] == pytest.approx([x, y], abs=1e-3)
        assert view["scrolled"] == view["reset"]
        assert view["moved"]["spot"] == pytest.approx([x + 0.2, y], abs=0.01)
        assert view["turned"]["spot"][1] > y + 0.03  # the left side comes towards the eye
        assert view["button"]["spot"] == pytest.approx([x, y], abs=0.02)
        for how, zoom in (("button", 1.4), ("wheel", 1.4), ("pinched", 0.5 / 0.3)):
            assert view[how]["blue"] / peak["blue"] == pytest.approx(zoom**2, rel=0.2)


def test_the_report_of_a_lasting_load_leads_with_its_rms_and_its_spectrum():
    text = words(skf.viz.report(examples.vibrated()))
    assert "shaker: 21.2 N rms at 1 m, 200 Hz" in text
    assert "Spectrum Force map Histories Virtual sensors" in text
    assert "shaker 1 m 21.2 ± 1.0 N 200 Hz 30.0 ± 1.0 N" in text
    assert "weld 1.5 m 28.3 ± 1.6 MPa 40.0 ± 1.6 MPa 80.0 MPa 217 ± 12 MPa" in text  # 80 x 20^(1/3)
    assert text.count("Its rainflow count") == 1
    assert "could not be drawn" not in text


def test_the_sliders_shapes_add_up_to_the_motion_of_the_structure():
    result = examples.slender_beam()
    stage = stage_of(result)
    data = player_data(result, stage)
    assert len(data["times"]) == 400
    amounts = unpacked(data["motion"]["amounts"], "<f4").reshape(400, -1)
    shapes = unpacked(data["motion"]["shapes"], "i1").reshape(amounts.shape[1], -1, 3)
    body = result.model.body
    nodal = result.motion.displacement @ result.model.shapes_at(body.coordinates).T
    true = nodal @ stage.skin.weights.T / np.abs(nodal).max()
    np.testing.assert_allclose(amounts @ (shapes @ data["upward"]), true, atol=0.02)


def test_the_sliders_loads_add_up_to_the_force_field():
    result = examples.pressed()
    stage = stage_of(result)
    data = player_data(result, stage)
    frame, values = data["times"].index("t = 61.5 ms"), np.zeros(len(stage.skin.points))
    for part in data["field"]["parts"]:
        share = unpacked(part["shares"], "<f4")[frame]
        values[unpacked(part["vertices"], "<u2")] += share * unpacked(part["weights"], "<f4")
    limit, unit = data["field"]["limit"].split()
    true = stage.skin.weights @ skf.force_field(result, 246)[0]
    np.testing.assert_allclose(float(limit) * values, true, atol=0.05)
    assert (
        unit == "N/m" and player_data(examples.chain(), stage_of(examples.chain()))["field"] is None
    )


@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("slapped", ["hit", "(0.12 ± 0.02, 0.20 ± 0.02) m", "15.0 ± 2.0 mm", "-120.0 ± 1.0 N"]),
        ("pressed", ["All pressures", "together", "36.0 ± 1.0 N", "25.0 ms"]),
        ("oblique", ["hit", "(0.3, 0.12, 0) m", "(0.60, 0.00, 0.80) within 11°", "900.0 ± 1.0 N"]),
    ],
)
def test_the_table_of_loads_gives_the_width_the_total_and_the_direction(name, row):
    assert list(answer.force_table(examples.ALL[name]()).content[1][0][:4]) == row


@pytest.mark.parametrize("name", ["slender", "shaft", "meshless", "measured", "quiet"])
def test_every_kind_of_result_gets_all_its_pictures(name):
    text = words(skf.viz.report(examples.ALL[name]()))
    assert "could not be drawn" not in text
    assert ("No force was found" in text) == (name == "quiet")


@pytest.mark.parametrize(
    ("name", "headline"),
    [
        ("slender", "p7: 15.0 N at 1 m, t = 25.0 ms, and 1 more load"),
        ("pressed", "2 pressures: 36.0 ± 1.0 N in all, t = 25.0 ms"),
        (
            "slapped",
            "hit: -120.0 ± 1.0 N in all, centred at (0.12 ± 0.02, 0.20 ± 0.02) m, "
            "width 15.0 ± 2.0 mm, t = 25.0 ms",
        ),
        (
            "oblique",
            "hit: 900.0 N at (0.3, 0.12, 0) m, along (0.60, 0.00, 0.80) within 11°, t = 25.0 ms",
        ),
        ("chain", "hit: 20.0 N at mass 4, t = 25.0 ms"),
        ("meshless", "hit: 50.0 N at node 13, t = 25.0 ms"),
        ("wireframe", "hit: 50.0 N at 10Z-, t = 25.0 ms"),
        ("measured", "hammer: 80.0 N, t = 25.0 ms"),
    ],
)
def test_the_headline_names_a_place_as_its_model_does(name, headline):
    assert answer.headline(examples.ALL[name]()) == headline


def test_pictures_that_fail_become_notes_and_the_answer_stands(monkeypatch):
    def fail(*_, **__):
        raise MemoryError("no room")

    monkeypatch.setattr(blocks, "picture", fail)
    monkeypatch.setattr(blocks, "Figure", fail)
    text = words(skf.viz.report(examples.chain()))
    assert "hit: 20.0 N at mass 4" in text
    assert text.count("could not be drawn: no room") == 7


def test_the_reports_of_a_layout_give_its_verdict_and_its_case_file_lines():
    result = examples.chain()
    loads = [result.forces[0].load]
    layout = skf.place_sensors(result.model, 2, loads=loads, sample_rate=examples.RATE)
    placed = words(skf.viz.layout_report(layout))
    assert " ".join(layout.to_toml().split()) in placed
    check = skf.check_layout(result.model, result.sensors, sample_rate=examples.RATE)
    checked = words(skf.viz.check_report(result.model, result.sensors, [], check))
    assert (
        checked.index(check.headline) < checked.index(check.verdict) < checked.index("Observable")
    )
    assert checked.count("After a calibration") == 2
    assert "could not be drawn" not in placed + checked


def test_the_comparison_names_the_best_method_and_those_that_failed():
    good = examples.measured()
    weak = replace(good, forces=[replace(good.forces[0], values=examples.pulse(60))])
    comparison = skf.Comparison(
        results={"dkf": weak, "akf": good},
        failures={"gdf": "It needs more sensors."},
        seconds={"dkf": 0.1, "akf": 0.2},
        reference={"hammer": examples.pulse(80)},
    )
    text = words(skf.viz.comparison_report(comparison))
    assert "akf comes nearest" in text
    assert "dkf hammer 60 N 25.0 ms 7 % 25 % -25 %" in text
    assert "gdf gave no estimate. It needs more sensors." in text
    assert "could not be drawn" not in text
    assert "No method gave" in skf.viz.comparison_report(replace(comparison, results={}))


def test_the_report_says_what_was_learned_and_what_the_band_is_made_of():
    result = example_result()
    page = html.unescape(skf.viz.report(result))
    assert "What the record taught" in page and "EI is the beam's bending stiffness" in page
    assert "The left end resists rotation by 24 ± 5 EI/L." in page
    assert 'Sensor "a1" weighs 10 ± 4 g.' in page
    ((_, (row,)),) = (block.content for block in budgets(result.forces))
    assert row[:6] == ["hammer", "10 %", "60 %", "25 %", "5 %", "0 %"]
    assert "Weigh and calibrate" in row[6] and row[6] in page
    assert lessons(()) == budgets([replace(result.forces[0], budget={})]) == []
