from typing import Annotated

from nlrm_cli.commands.parsing.options import (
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
    from nlrm_cli.analysis.approximation import check_rank_request, choose_and_fit
    from nlrm_cli.commands.inputs import read_inputs
    from nlrm_cli.commands.outputs.reports import page_file
    from nlrm_cli.commands.outputs.results import ResultOutput
    from nlrm_cli.diagnostics.differences import find_differences
    from nlrm_cli.model.problem import open_problem
    from nlrm_cli.reports.live import progress_display
    from nlrm_cli.reports.pictures.results import result_pictures
    from nlrm_cli.result import plain
    from nlrm_cli.table.images import with_image_shape

    wanted = None if rank is None else parse_rank(rank)
    settings, read_options = solving.settings(modelling, bound), reading.options()
    check_rank_request(wanted, target_residual)
    output = ResultOutput(path, modelling, settings, writing, format)
    output.check(f"rank{wanted}", html)
    with progress_display(writing.quiet) as progress:
        table, settings = read_inputs(path, read_options, modelling, settings)
        table, page = with_image_shape(table, imaging.size(), imaging.pixel_order), {}
        with open_problem(table, settings) as problem:
            result = choose_and_fit(problem, wanted, target_residual, settings, progress)
            if html:
                differences, worst = find_differences(problem, result)
                plain(result.report).update(worst)
                page = page_file(plain(result.report), result_pictures(result, differences))
    output.deliver(result, f"rank{result.rank}", page)
