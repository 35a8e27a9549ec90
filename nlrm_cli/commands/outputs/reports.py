"""What every command does with its answer: where it goes, what is printed, and the exit code."""

import os
import re
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from nlrm_cli.commands.parsing.options import Writing
from nlrm_cli.errors import OptionError
from nlrm_cli.formats.text.write import records_csv
from nlrm_cli.options.settings import Location
from nlrm_cli.reports import terminal, wording
from nlrm_cli.reports.escaping import printable
from nlrm_cli.result import Report
from nlrm_cli.saved.destination import Destination, report_json

if TYPE_CHECKING:
    from nlrm_cli.reports.pictures.figures import Picture

STOPPED_BY_LIMIT = 3


def default_name(input_path: str, ending: str) -> str:
    """Return a name after the input's, so that `counts.csv.gz` gives `counts-<ending>`."""
    if input_path == "-":
        return f"stdin-{ending}"
    path = Path(os.path.abspath(input_path))
    stem = path.name if path.is_dir() else Path(re.sub(r"\.(gz|bz2|xz)$", "", path.name)).stem
    return f"{stem}-{ending}"


def report_folder(
    writing: Writing, default: str | None, *keep: Location | None
) -> Destination | None:
    if writing.output == "-":
        raise OptionError(
            "this command writes a folder; use --json for its numbers, not --output -"
        )
    path = writing.output or default
    return Destination(path, True, writing.force, keep) if path else None


def report_files(
    report: Report, tables: dict[str, list[Report]], pictures: "list[Picture]", html: bool
) -> dict[str, bytes]:
    files = {name: records_csv(records).encode() for name, records in tables.items()}
    files |= {picture.file_name: picture.png for picture in pictures}
    return files | (page_file(report, pictures) if html else {})


def page_file(report: Report, pictures: "list[Picture]") -> dict[str, bytes]:
    from nlrm_cli.reports.page import PAGE_FILE, render_page

    return {PAGE_FILE: render_page(report, pictures, shlex.join(["nlrm", *sys.argv[1:]]))}


def conclude(
    report: Report, summary: list[str] | None, writing: Writing, destination: Destination | None
) -> None:
    """Print the warnings and the summary, and exit with the right code.

    `summary` is None where standard output already carries a matrix.
    """
    stopped = not report.get("converged", True)
    warnings = [] if writing.quiet else list(report["warnings"])
    for warning in warnings + ([wording.limit_sentence(report)] if stopped else []):
        print(f"nlrm: warning: {printable(warning)}", file=sys.stderr)
    if writing.json:
        sys.stdout.write(report_json(report))
    elif summary is not None and not writing.quiet:
        print(
            *summary, *(terminal.written(destination.name, report) if destination else []), sep="\n"
        )
    if stopped:
        raise typer.Exit(STOPPED_BY_LIMIT)
