import pytest


@pytest.fixture
def opengl():
    """Skips where VTK cannot draw."""
    from structkf.viz.canvas.opengl import back_end

    if back_end() is None:
        pytest.skip("VTK finds no OpenGL here")


@pytest.fixture
def ax():
    from matplotlib.figure import Figure

    return Figure().subplots()
