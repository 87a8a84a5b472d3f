import pytest

from structkf.cli.main import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder, and return its output, or its errors if it must fail."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments, status=0):
        code = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert code == status, err
        assert "Traceback" not in err
        assert "unexpectedly" not in err
        return err if status else out

    return command


@pytest.fixture
def beam(run, tmp_path):
    """The beam's template with a short simulated record of a 20 N hit at 0.02 s."""
    run("init", "beam")
    run("simulate", "case.toml", "--duration", 0.1)
    return tmp_path / "case.toml"
