"""The `mcstudy` command: flags in, messages out. Its modules import nothing heavy until a command runs."""

import atexit
import gc
import os
import sys
import warnings
from typing import Annotated, Any

import typer

from mcstudy._version import __version__
from mcstudy.cli import reporting, running, validating
from mcstudy.display.escaping import never_fail_to_print
from mcstudy.errors import InputError, RunError, StudyWarning

app = typer.Typer(
    help="Run Monte Carlo studies of statistical methods, and validate simulation models against real data.",
    epilog="Start with: mcstudy run kleijnen-vs-stuart",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    *(running.run, running.merge, running.list_, running.new, running.status, running.replay),
    *(reporting.table, reporting.plot, reporting.report),
    *(reporting.compare, reporting.benchmark, reporting.solve),
    *(reporting.reproduce, validating.plan, validating.validate, validating.pilot),
):
    app.command(_command.__name__.rstrip("_"))(_command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"mcstudy {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def _show_warning(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
    kind = "note" if issubclass(category, StudyWarning) else category.__name__
    print(f"{kind}: {message}", file=sys.stderr, flush=True)


def _leave_at_once(stopped: list[int]) -> None:
    """After a signal a thread may still be compiling, and would crash if LLVM were torn down beneath it."""
    if stopped:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(stopped[0])


def main() -> None:
    """Exit with 2 on bad input, with 1 if a run broke off, and with 128 plus the signal if it was stopped."""
    # Workers use the cores, and idle BLAS threads would spin on them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # pydantic would read the metadata of every installed package, to look for plugins.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    # Imports make a million objects that live to the end. Searching them for garbage, as they come and
    # at the exit, would be a fifth of a small study's time.
    gc.set_threshold(200_000, 10, 10)
    atexit.register(gc.freeze)
    stopped: list[int] = []
    atexit.register(_leave_at_once, stopped)
    never_fail_to_print()
    with warnings.catch_warnings(action="always", category=StudyWarning):
        warnings.showwarning = _show_warning
        try:
            app(prog_name="mcstudy")
        except SystemExit as end:
            if isinstance(end.code, int) and end.code > 128:
                stopped.append(end.code)
            raise
        except (InputError, RunError) as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
        except OSError as error:
            print(
                f"error: {error.filename or 'a file'} cannot be used: {error.strerror or error}.",
                file=sys.stderr,
            )
            sys.exit(2)
