"""Run the program, and turn whatever ends it into one line and an exit code."""

import os
import re
import signal
import sys
from types import FrameType
from typing import NoReturn

from nlrm_cli.commands import streams
from nlrm_cli.errors import NlrmError, OptionError, message_with_options
from nlrm_cli.reports.escaping import printable

FAILED = 1
WRONG_USAGE = 2
INTERRUPTED = 130
TERMINATED = 143


def main() -> NoReturn:
    signal.signal(signal.SIGTERM, _terminate)
    streams.take_over()
    # We run threads of our own. Those of BLAS would only spin, from the moment that NumPy loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        code = run(sys.argv[1:])
    except KeyboardInterrupt:
        code = INTERRUPTED
    except BrokenPipeError:
        streams.drop_standard_output()
        code = 0
    except OSError as error:
        streams.drop_standard_output()
        place = error.filename or "standard output"
        code = _complain(f"{place}: {error.strerror or error}; check it and run again", FAILED)
    sys.exit(code)


def run(arguments: list[str]) -> int:
    """Run one command in this process. Signals and broken streams are left to the caller."""
    try:
        return _run(arguments)
    except NlrmError as error:
        code = WRONG_USAGE if isinstance(error, OptionError) else FAILED
        return _complain(message_with_options(error), code)
    except MemoryError:
        return _complain("out of memory; lower --rank or --memory, or use a larger machine", FAILED)


def _run(arguments: list[str]) -> int:
    import typer

    from nlrm_cli.commands.app import COMMANDS, build_app

    first = arguments[0] if arguments else None
    command = typer.main.get_command(build_app(only=first))
    try:
        code = command.main(arguments or ["--help"], prog_name="nlrm", standalone_mode=False)
    except typer.TyperException as error:
        message = " ".join(error.format_message().split()).rstrip(".")
        if re.match(r"No such option\W+(layer|sheet|variable|key)\b", message):
            message = "use --dataset to pick a layer (as layers/NAME), a sheet or a variable"
        help_command = f"nlrm {first} --help-all" if first in COMMANDS else "nlrm --help"
        raise OptionError(f"{message}; see {help_command}") from None
    except SystemExit as stop:
        if isinstance(stop.__context__, BrokenPipeError):  # Typer's own answer to a closed pipe
            raise stop.__context__ from None
        raise
    sys.stdout.flush()  # here, where a failure can still be handled
    return int(code or 0) if arguments else WRONG_USAGE


def _complain(message: str, code: int) -> int:
    print(f"nlrm: error: {printable(message)}", file=sys.stderr)
    return code


def _terminate(number: int, frame: FrameType | None) -> NoReturn:
    raise SystemExit(TERMINATED)
