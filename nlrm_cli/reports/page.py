"""The HTML report: one page with everything inside it."""

import base64

from nlrm_cli.reports import about_parts, wording
from nlrm_cli.reports.escaping import printable
from nlrm_cli.reports.pictures.figures import Picture
from nlrm_cli.result import Report

PAGE_FILE = "report.html"


def render_page(report: Report, pictures: list[Picture], command_line: str) -> bytes:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("nlrm_cli.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        base64=lambda content: base64.b64encode(content).decode(),
        number=wording.number,
        percent=wording.percent,
        printable=printable,
    )
    template = "compare" if report["command"] == "faces" else report["command"]
    page = environment.get_template(f"{template}.html").render(
        report=report,
        pictures=pictures,
        command_line=command_line,
        wording=wording,
        about_parts=about_parts,
    )
    return page.encode("utf-8", "replace")
