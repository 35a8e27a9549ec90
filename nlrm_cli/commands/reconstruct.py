from typing import Annotated

from nlrm_cli.commands.options import INPUT, OUTPUT, Format, Reading, ResultPath, Writing, option
from nlrm_cli.errors import OptionError

EXAMPLES = (
    "nlrm reconstruct counts-rank20 -o x.csv",
    "nlrm reconstruct counts-rank20 --components 5 -o x5.npy",
    "nlrm reconstruct holes-rank8 --fill holes.csv -o filled.csv",
)


def reconstruct(
    result_path: ResultPath,
    reading: Reading,
    writing: Writing,
    fill: Annotated[
        str | None,
        option(
            INPUT, "Keep this matrix's observed entries, and fill only its holes.", metavar="INPUT"
        ),
    ] = None,
    components: Annotated[
        int | None, option(OUTPUT, "Use only the first J, whose sum may go negative.", metavar="J")
    ] = None,
    format: Format = None,
) -> None:
    """Write the matrix X of a result, whole or in part.

    Writes to the file --output, or else to standard output. The input options apply to --fill.
    """
    from nlrm_cli.analysis.reconstruction import Reconstruction
    from nlrm_cli.commands.output import MatrixOutput, conclude
    from nlrm_cli.formats.alike import read_alike
    from nlrm_cli.formats.results.load import load_result, stored_files
    from nlrm_cli.formats.results.matrix_files import Rows, format_like
    from nlrm_cli.reports import terminal

    if fill is None and reading != Reading():
        raise OptionError("the input options say how --fill is read; add --fill, or leave them out")
    output = MatrixOutput(writing, format, fill, *stored_files(result_path))
    result = load_result(result_path)
    given = read_alike(fill, reading.options(), result.report["input"]) if fill else None
    x = Reconstruction(result, components, given)
    labelled = given if given and (given.row_labels or given.column_labels) else result
    rows = Rows("X", result.shape, x, labelled.row_labels, labelled.column_labels)
    output.write(rows, format_like(result.report["input"]["format"]))
    report = x.report
    if count := report["negative_entries"]:
        report["warnings"].append(
            f"from only {report['components']} of the {report['rank']} components, {count:,} "
            f"entries are negative, down to {report['min_entry']:.4g}"
        )
    summary = terminal.reconstruction(report) if output.destination else None
    conclude(report, summary, writing, output.destination)
