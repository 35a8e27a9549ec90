"""The commands, gathered into one program."""

from typing import Annotated

import typer

from nlrm_cli.commands import (
    approximate,
    compare,
    faces,
    inspect,
    parts,
    reconstruct,
    report,
    spectrum,
    transform,
)
from nlrm_cli.commands.parsing.flags import with_flags
from nlrm_cli.commands.parsing.help import helped
from nlrm_cli.version import __version__

COMMANDS = {
    "approximate": approximate,
    "parts": parts,
    "spectrum": spectrum,
    "compare": compare,
    "faces": faces,
    "inspect": inspect,
    "reconstruct": reconstruct,
    "transform": transform,
    "report": report,
}


def build_app(only: str | None = None) -> typer.Typer:
    """Return the program, or `only` one command of it, since Typer takes milliseconds over each."""
    app = typer.Typer(
        name="nlrm",
        context_settings={"help_option_names": ["-h", "--help"]},
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        epilog="Start with: nlrm inspect FILE, or nlrm parts --help",
    )
    app.callback()(_nlrm)
    for name in [only] if only in COMMANDS and only else COMMANDS:
        module = COMMANDS[name]
        register = app.command(name, cls=helped(module.COMMON, module.EXAMPLES))
        register(with_flags(getattr(module, name)))
    return app


def _show_version(is_requested: bool) -> None:
    if is_requested:
        from nlrm_cli.kernels.core import describe

        print(f"nlrm {__version__}", describe(), sep="\n")
        raise typer.Exit


def _nlrm(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Low-rank approximations and readable parts of nonnegative data."""
