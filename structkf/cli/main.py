"""The ``structkf`` command: its table of commands, and its exit statuses."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from structkf._version import __version__
from structkf.cli import calibrating, estimating, files, layouts, modelling, monitoring
from structkf.cli.terminal import say, say_diagnostics
from structkf.diagnostics import from_warning
from structkf.errors import InputError, StructkfError, StructkfWarning, import_failure

app = typer.Typer(
    help="Find what force hit a structure, where and when, from a few vibration sensors.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    estimating.demo,
    modelling.init,
    estimating.estimate,
    calibrating.calibrate,
    modelling.modes,
    modelling.simulate,
    layouts.check,
    layouts.place,
    estimating.compare,
    monitoring.monitor,
    estimating.batch,
    files.inspect,
    files.view,
    files.export,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        say(f"structkf {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Holds the options that come before a command."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 on success, 2 for bad input and 1 when the work fails."""
    # On matrices this small, threaded BLAS loses more than it gains.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(args=arguments, prog_name="structkf")
        except SystemExit as stop:
            return int(stop.code or 0)
        except Exception as error:
            if os.environ.get("STRUCTKF_DEBUG"):
                raise
            say(f"Error: {_explained(error)}", error=True)
            return 2 if isinstance(error, InputError) else 1
    return 0


def _explained(error: Exception) -> str:
    if isinstance(error, StructkfError):
        return str(error)
    if failure := import_failure(error):
        return str(failure)
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use fewer modes, a coarser mesh or a shorter record."
    return (
        f"structkf failed unexpectedly ({type(error).__name__}: {error}). Set STRUCTKF_DEBUG=1 to "
        "see where, and please report it."
    )


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    if issubclass(category, StructkfWarning):
        say_diagnostics([from_warning(message)])
    elif os.environ.get("STRUCTKF_DEBUG"):
        print(f"{category.__name__}: {message}", file=sys.stderr)
