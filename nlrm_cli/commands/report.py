from nlrm_cli.analysis.result_options import Stored
from nlrm_cli.commands.parsing.options import Imaging, Writing

COMMON = {
    "output": "A folder, or a .html file.",
    "image_shape": "For a matrix: the size of its images or scene.",
}
EXAMPLES = (
    "nlrm report counts-rank20",
    "nlrm report fit.h5 -o fit.html",
    "nlrm report CBCL-parts40 --image-shape 19x19 -o pictures",
)


def report(stored: Stored, imaging: Imaging, writing: Writing) -> None:
    """Draw the page and the pictures of a saved result.

    Writes report.html and the pictures as PNG to the folder --output, by default RESULT-report. An
    output that ends in .html is the page alone, and - sends that to standard output.
    """
    import sys

    from nlrm_cli.commands.outputs.reports import conclude, default_name, page_file, report_files
    from nlrm_cli.errors import OptionError
    from nlrm_cli.reports.pictures.results import result_pictures
    from nlrm_cli.result import as_dict, new_report
    from nlrm_cli.saved.destination import Destination
    from nlrm_cli.saved.load import stored_files, using_result
    from nlrm_cli.saved.matrices import format_like
    from nlrm_cli.saved.save import write_derived
    from nlrm_cli.table.images import image_shape_facts

    result_path = str(stored)
    path = writing.output or default_name(result_path, "report")
    is_page = path.lower().endswith((".html", ".htm"))
    keep = stored_files(result_path)
    if path == "-" and writing.json:
        raise OptionError("--json and the page cannot share standard output; give --output a file")
    destination = None if path == "-" else Destination(path, not is_page, writing.force, keep)
    with using_result(result_path) as result:
        facts = result.report["input"]
        facts |= image_shape_facts(
            result_path, result.shape, facts["format"], imaging.size(), imaging.pixel_order
        )
        pictures = result_pictures(result)
        outcome = new_report("report", result=result_path, warnings=[])
        if destination and not is_page:
            with destination.folder(
                outcome, report_files(as_dict(result.report), {}, pictures, html=True)
            ) as draft:
                outcome["warnings"] += write_derived(draft, result, format_like(facts["format"]))
        else:
            (page,) = page_file(as_dict(result.report), pictures).values()
            if destination:
                with destination.file() as draft:
                    draft.write_bytes(page)
            else:
                sys.stdout.buffer.write(page)
        conclude(
            outcome,
            [f"Drew {len(pictures)} pictures."] if destination else None,
            writing,
            destination,
        )
