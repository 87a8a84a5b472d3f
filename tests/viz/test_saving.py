import os
import subprocess
import sys
from dataclasses import replace

import imageio_ffmpeg
import numpy as np
import pytest
import pyvista as pv
from PIL import Image, ImageSequence

import structkf as skf
from structkf.viz.canvas import opengl as probing
from structkf.viz.scenes.choosing import scene_of
from tests.diagnosed import raises_warning
from tests.viz import examples

SIZE = (640, 400)


def blue(image):
    """The pixels of the negative colours, between the axes' arrows and the colour bar."""
    pixels = np.asarray(image.convert("RGB")).astype(int)[:, : int(0.85 * image.width)]
    pixels[:, : int(0.12 * image.width)] = 255
    return (pixels[..., 2] - pixels[..., 0] > 70) & (pixels[..., 1] < pixels[..., 2] - 40)


def assert_spot_is_at_the_hit(path):
    scene = scene_of(examples.slapped(), "peak")
    centre, height = scene.window(SIZE[0] / SIZE[1])
    x, y, _ = (scene.stage.view @ [*examples.HIT, 0] - centre) * SIZE[1] / height
    with Image.open(path) as image:
        assert image.size == SIZE
        rows, columns = np.nonzero(blue(image))
    assert len(rows) > 100
    assert (columns.mean(), rows.mean()) == pytest.approx((320 + x, 200 - y), abs=5)


def test_a_saved_force_map_is_blue_where_the_plate_was_pushed(opengl, tmp_path):
    skf.viz.save(examples.slapped(), tmp_path / "map.png", size=SIZE)
    assert_spot_is_at_the_hit(tmp_path / "map.png")


def test_without_opengl_matplotlib_draws_the_same_and_the_package_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr(probing, "back_end", lambda: None)
    with raises_warning("no-opengl", "libosmesa6"):
        skf.viz.save(examples.slapped(), tmp_path / "map.png", size=SIZE)
    assert_spot_is_at_the_hit(tmp_path / "map.png")
    with raises_warning("no-opengl", "libosmesa6"):
        skf.viz.save(examples.chain(), tmp_path / "a.gif", show="motion", frames=2, size=SIZE)
    with Image.open(tmp_path / "a.gif") as film:
        assert film.n_frames == 2
    with raises_warning("no-opengl", "libosmesa6"):
        assert skf.viz.location_map(examples.plate()).axes


@pytest.mark.skipif(sys.platform != "linux", reason="the back ends are those of Linux")
def test_a_process_whose_back_end_is_broken_survives_and_saves_its_picture(tmp_path):
    script = (
        "import sys, structkf as skf, tests.viz.examples as e\n"
        f"skf.viz.save(e.slapped(), sys.argv[1], size={SIZE})"
    )
    # EGL is left with no driver, and there is no display.
    broken = {k: v for k, v in os.environ.items() if k != "DISPLAY"}
    broken["VTK_DEFAULT_OPENGL_WINDOW"] = "vtkEGLRenderWindow"
    broken["__EGL_VENDOR_LIBRARY_FILENAMES"] = str(tmp_path / "none.json")
    broken["GALLIUM_DRIVER"] = "none"
    command = [sys.executable, "-c", script, tmp_path / "map.png"]
    done = subprocess.run(
        command, env=broken, cwd=examples.MESHES.parent, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "found no OpenGL" in done.stderr
    assert_spot_is_at_the_hit(tmp_path / "map.png")


def test_a_few_frames_of_a_long_span_still_show_the_hit(opengl, tmp_path):
    skf.viz.save(examples.slapped(), tmp_path / "a.gif", span=(0, 0.1), frames=3, size=SIZE)
    with Image.open(tmp_path / "a.gif") as film:
        spots = [blue(frame)[:300].sum() for frame in ImageSequence.Iterator(film)]
    assert spots[0] > 100
    assert spots[1:] == [0, 0]


def ffmpeg_is(program, monkeypatch):
    monkeypatch.setattr("structkf.viz.canvas.films.which", lambda name: program)


def test_a_film_of_odd_size_is_the_same_with_and_without_ffmpeg(opengl, tmp_path, monkeypatch):
    def film(codec):
        path = tmp_path / "-odd name: 1.mp4"
        skf.viz.save(examples.chain(), path, show="strain", frames=4, size=(321, 241))
        about, *frames = imageio_ffmpeg.read_frames(str(path))
        assert (about["size"], about["fps"], len(set(frames))) == ((320, 240), 20, 4)
        assert about["codec"] == codec
        return np.frombuffer(b"".join(frames), np.uint8).astype(int)

    ffmpeg_is(imageio_ffmpeg.get_ffmpeg_exe(), monkeypatch)
    encoded = film("h264")
    ffmpeg_is(None, monkeypatch)
    with raises_warning("no-ffmpeg"):
        assert np.abs(film("mjpeg") - encoded).mean() < 4


def test_a_film_that_ffmpeg_fails_on_leaves_the_earlier_one(tmp_path, monkeypatch):
    ffmpeg_is(sys.executable, monkeypatch)  # which refuses ffmpeg's arguments
    (tmp_path / "a.mp4").write_text("earlier")
    with pytest.raises(skf.InputError, match="ffmpeg could not"):
        skf.viz.save(examples.chain(), tmp_path / "a.mp4", frames=2, size=SIZE)
    assert (tmp_path / "a.mp4").read_text() == "earlier"


def test_each_map_is_a_plotter_that_draws_names_with_markup_as_they_are(opengl, capfd):
    result = examples.plate()
    sensors = [replace(result.sensors[0], name=r"$\frac$ a|b"), *result.sensors[1:]]
    result = replace(result, sensors=sensors)
    for plotter in (
        skf.viz.force_map(result, time=0.025, off_screen=True),
        skf.viz.location_map(result, off_screen=True),
        skf.viz.response_map(result, "strain", direction="y", uncertainty=True, off_screen=True),
        skf.viz.mode_map(examples.wireframe().model, 2, off_screen=True),
        skf.viz.layout_map(result.model.body, sensors, off_screen=True),
    ):
        assert isinstance(plotter, pv.Plotter)
        assert 0.03 < (plotter.screenshot(window_size=SIZE) < 250).any(axis=2).mean() < 0.6
        plotter.close()
    assert not capfd.readouterr().err


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.jpg", {}, "must end in"),
        ("a.gif", {"show": "peak"}, "cannot be animated"),
        ("a.gif", {"span": (5, 6)}, "runs from 0 to"),
        ("a.gif", {"frames": 1}, "from 2 up"),
        ("a.png", {"size": (10, 10)}, "pixels"),
        ("a" * 300 + ".png", {"size": SIZE}, "Cannot write"),
        ("a" * 300 + ".gif", {"size": SIZE, "frames": 2}, "Cannot write"),
    ],
)
def test_a_bad_request_is_refused_and_leaves_no_file(name, options, message, tmp_path):
    with pytest.raises(skf.InputError, match=message):
        skf.viz.save(examples.chain(), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
