from typing import Annotated, Literal

from nlrm_cli.commands.options import (
    SOLVER,
    Format,
    Html,
    InputPath,
    Reading,
    Solving,
    Writing,
    option,
)
from nlrm_cli.errors import OptionError

EXAMPLES = (
    "nlrm approximate counts.csv -r 20",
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
    reading: Reading,
    solving: Solving,
    writing: Writing,
    format: Format = None,
    html: Html = False,
) -> None:
    """Find the closest nonnegative matrix of a given rank.

    Writes U, s, Vt and report.json to the folder --output. By default, a.csv at rank 5 goes to
    a-rank5. An output that ends in .h5 is one file, and - sends the matrix itself to standard
    output.
    """
    from nlrm_cli.analysis.approximation import (
        check_rank_request,
        choose_and_fit,
        discard_checkpoint,
    )
    from nlrm_cli.analysis.differences import find_differences
    from nlrm_cli.analysis.reconstruction import Reconstruction
    from nlrm_cli.commands.output import MatrixOutput, conclude, default_name, page_file
    from nlrm_cli.formats.read import read_table
    from nlrm_cli.formats.results.destination import ResultDestination
    from nlrm_cli.formats.results.matrix_files import Rows, format_like
    from nlrm_cli.formats.results.save import result_format, write_result
    from nlrm_cli.matrix.problem import open_problem
    from nlrm_cli.reports import plots, terminal
    from nlrm_cli.reports.live import progress_display

    wanted, settings, read_options = _parse_rank(rank), solving.settings(), reading.options()
    check_rank_request(wanted, target_residual)
    keep, format = (path, settings.checkpoint), result_format(writing.output or "", format)
    if html and (format == "h5" or writing.output == "-"):
        raise OptionError("--html adds a page to a folder; give --output a folder's name")

    def destination_for(rank: object) -> ResultDestination:
        default = default_name(path, f"rank{rank}" + (".h5" if format == "h5" else ""))
        return ResultDestination(writing.output or default, format != "h5", writing.force, keep)

    stream = MatrixOutput(writing, format) if writing.output == "-" else None
    if not stream:
        destination_for(wanted)  # a bad path is refused before the work starts
    with progress_display(writing.quiet) as progress:
        table, page = read_table(path, read_options), {}
        with open_problem(table, settings) as problem:
            result = choose_and_fit(problem, wanted, target_residual, settings, progress)
            if html:
                grid, worst = find_differences(problem, result)
                result.report.update(worst)
                pictures = [
                    *plots.spectrum_plots(result.report),
                    plots.convergence_plot(result.report),
                ]
                page = page_file(
                    result.report, [*pictures, plots.difference_map(grid, result.shape)]
                )
    if stream:
        blocks, labels = (
            Reconstruction(result, None, None),
            (result.row_labels, result.column_labels),
        )
        stream.write(Rows("X", result.shape, blocks, *labels), format_like(table.format))
        report, summary, destination = result.report, None, None
    else:
        destination = destination_for(result.rank)
        report = write_result(result, destination, format, page)
        summary = terminal.approximation(report)
    discard_checkpoint(settings, result.converged)
    conclude(report, summary, writing, destination)


def _parse_rank(text: str | None) -> int | Literal["auto"] | None:
    if text is None:
        return None
    try:
        return "auto" if text == "auto" else int(text)
    except ValueError:
        raise OptionError(f"--rank must be a whole number or auto, not {text!r}") from None
