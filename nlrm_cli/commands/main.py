"""Run the program, and turn whatever ends it into one line and an exit code."""

import re
import signal
import sys
from types import FrameType
from typing import NoReturn

from nlrm_cli.commands import streams
from nlrm_cli.errors import NlrmError, OptionError, message_with_options
from nlrm_cli.reports.escaping import printable

FAILED, WRONG_USAGE, INTERRUPTED, TERMINATED = 1, 2, 130, 143


def main() -> NoReturn:
    signal.signal(signal.SIGTERM, _terminate)
    streams.take_over()
    try:
        code = _run(sys.argv[1:])
    except KeyboardInterrupt:
        code = INTERRUPTED
    except OptionError as error:
        code = _complain(message_with_options(error), WRONG_USAGE)
    except NlrmError as error:
        code = _complain(message_with_options(error), FAILED)
    except MemoryError:
        code = _complain("out of memory; lower --rank or --memory, or use a larger machine", FAILED)
    except OSError as error:
        streams.drop_standard_output()
        place = error.filename or "standard output"
        closed = isinstance(error, BrokenPipeError)
        code = (
            0
            if closed
            else _complain(f"{place}: {error.strerror or error}; check it and run again", FAILED)
        )
    sys.exit(code)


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
        help_command = f"nlrm {first} --help" if first in COMMANDS else "nlrm --help"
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
