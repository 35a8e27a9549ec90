from typing import Annotated

from nlrm_cli.commands.options import (
    SOLVER,
    Bound,
    Format,
    Html,
    Imaging,
    InputPath,
    Modelling,
    Reading,
    Solving,
    Writing,
    option,
    parse_rank,
)
from nlrm_cli.errors import OptionError

EXAMPLES = (
    "nlrm approximate counts.csv -r 20",
    "nlrm approximate cells.h5ad -r 20 --normalize --log1p -o fit",
    "nlrm approximate holes.xlsx -r auto --missing fit --html",
    "cat a.csv | nlrm approximate - -r 5 -o - > x.csv",
)


def approximate(
    path: InputPath,
    *,
    rank: Annotated[
        str | None,
        option(
            SOLVER, "The rank, or auto to choose by cross-validation.", "--rank", "-r", metavar="R"
        ),
    ] = None,
    target_residual: Annotated[
        float | None,
        option(
            SOLVER, "In place of a rank: the least that has this relative residual.", metavar="X"
        ),
    ] = None,
    modelling: Modelling,
    reading: Reading,
    imaging: Imaging,
    solving: Solving,
    bound: Bound = True,
    writing: Writing,
    format: Format = None,
    html: Html = False,
) -> None:
    """Fit a nonnegative matrix of a given rank.

    Writes U, s, Vt and report.json to the folder --output. By default, a.csv at rank 5 goes to
    a-rank5. An output that ends in .h5 is one file, and - sends the matrix itself to standard
    output.
    """
    from nlrm_cli.analysis.approximation import (
        check_rank_request,
        choose_and_fit,
        discard_checkpoint,
    )
    from nlrm_cli.analysis.diagnostics.differences import find_differences
    from nlrm_cli.analysis.images import with_image_shape
    from nlrm_cli.analysis.reconstruction import Reconstruction
    from nlrm_cli.commands.inputs import input_files, read_inputs
    from nlrm_cli.commands.matrix_output import MatrixOutput
    from nlrm_cli.commands.output import conclude, page_file, result_destination
    from nlrm_cli.formats.results.matrices import format_like
    from nlrm_cli.formats.results.save import result_format, write_result
    from nlrm_cli.formats.rows import Rows
    from nlrm_cli.model.problem import open_problem
    from nlrm_cli.reports import terminal
    from nlrm_cli.reports.live import progress_display
    from nlrm_cli.reports.pictures.results import result_pictures
    from nlrm_cli.result import plain

    wanted = None if rank is None else parse_rank(rank)
    settings, read_options = solving.settings(modelling, bound), reading.options()
    check_rank_request(wanted, target_residual)
    keep = input_files(path, settings.checkpoint, *modelling.files().values())
    format = result_format(writing.output or "", format)
    if html and (format == "h5" or writing.output == "-"):
        raise OptionError("--html adds a page to a folder; give --output a folder's name")
    stream = MatrixOutput(writing, format) if writing.output == "-" else None
    if not stream:  # a bad path is refused before the work starts
        result_destination(path, f"rank{wanted}", writing, format, keep)

    with progress_display(writing.quiet) as progress:
        table, settings = read_inputs(path, read_options, modelling, settings)
        table, page = with_image_shape(table, imaging.size(), imaging.pixel_order), {}
        with open_problem(table, settings) as problem:
            result = choose_and_fit(problem, wanted, target_residual, settings, progress)
            report = plain(result.report)
            if html:
                differences, worst = find_differences(problem, result)
                report.update(worst)
                page = page_file(report, result_pictures(result, differences))
    if stream:
        labels = result.row_labels, result.column_labels
        stream.write(
            Rows("X", result.shape, Reconstruction(result), *labels), format_like(table.format)
        )
        summary, destination = None, None
    else:
        destination = result_destination(path, f"rank{result.rank}", writing, format, keep)
        report = write_result(result, destination, format, page)
        summary = terminal.approximation(report)
    discard_checkpoint(settings, result.converged)
    conclude(report, summary, writing, destination)
