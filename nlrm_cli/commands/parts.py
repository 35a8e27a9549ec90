from typing import Annotated

from nlrm_cli.commands.parsing.options import (
    MODEL,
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
from nlrm_cli.options.settings import REFITS

EXAMPLES = (
    "nlrm parts scene.hdr -r 4 --min-volume --html",
    "nlrm parts con.csv --uncertainty unc.csv -r 6 --html",
    "nlrm parts mutations.tsv --axis columns --loss kl -r auto",
)


def parts(
    path: InputPath,
    *,
    rank: Annotated[
        str,
        option(
            SOLVER,
            "How many parts, or auto to choose by cross-validation.",
            "--rank",
            "-r",
            metavar="R",
        ),
    ],
    starts: Annotated[
        int | None,
        option(
            SOLVER,
            "How many starting points to try. By default 5, or 40 where they cost next to nothing.",
            metavar="N",
        ),
    ] = None,
    refits: Annotated[
        int,
        option(
            SOLVER,
            "Refits on resampled samples, which measure stability; 0 skips them.",
            metavar="N",
        ),
    ] = REFITS,
    min_volume: Annotated[
        bool, option(MODEL, "Give up a little fit for the most compact parts.", "--min-volume")
    ] = False,
    modelling: Modelling,
    reading: Reading,
    imaging: Imaging,
    solving: Solving,
    bound: Bound = True,
    writing: Writing,
    format: Format = None,
    html: Html = False,
) -> None:
    """Split the data into nonnegative parts that can be read.

    Finds materials, sources, signatures or gene programmes: W and H with no negative entry, whose
    product is close to the data. Writes them, their pictures and report.json to the folder
    --output. By default, a.csv with 4 parts goes to a-parts4. An output that ends in .h5 is one
    file, and - sends the product to standard output.
    """
    from nlrm_cli.analysis.parts import PartsRequest, find_parts
    from nlrm_cli.commands.inputs import read_inputs
    from nlrm_cli.commands.outputs.reports import report_files
    from nlrm_cli.commands.outputs.results import ResultOutput
    from nlrm_cli.model.problem import open_problem
    from nlrm_cli.options.progress import Progress
    from nlrm_cli.reports.live import progress_display
    from nlrm_cli.reports.pictures.results import result_pictures
    from nlrm_cli.result import plain
    from nlrm_cli.table.images import with_image_shape

    request = PartsRequest(parse_rank(rank), min_volume, starts, refits)
    settings, read_options = solving.settings(modelling, bound), reading.options()
    output = ResultOutput(path, modelling, settings, writing, format)
    output.check(f"parts{request.rank}", html)
    with progress_display(writing.quiet) as progress:
        table, settings = read_inputs(path, read_options, modelling, settings)
        table, files = with_image_shape(table, imaging.size(), imaging.pixel_order), {}
        request.check_axis(table, settings)
        with open_problem(table, settings) as problem:
            found = find_parts(problem, request, settings, progress)
        if output.is_folder:
            progress(Progress("drawing"))
            files = report_files(plain(found.report), {}, result_pictures(found), html)
    output.deliver(found, f"parts{found.rank}", files)
