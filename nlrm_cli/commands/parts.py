from typing import Annotated

from nlrm_cli.commands.options import (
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
from nlrm_cli.errors import OptionError
from nlrm_cli.settings import PARTS_STARTS, REFITS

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
        int, option(SOLVER, "How many starting points to try.", metavar="N")
    ] = PARTS_STARTS,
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
    from nlrm_cli.analysis.approximation import discard_checkpoint
    from nlrm_cli.analysis.images import with_image_shape
    from nlrm_cli.analysis.parts import PartsRequest, find_parts
    from nlrm_cli.analysis.reconstruction import Reconstruction
    from nlrm_cli.commands.inputs import input_files, read_inputs
    from nlrm_cli.commands.matrix_output import MatrixOutput
    from nlrm_cli.commands.output import conclude, report_files, result_destination
    from nlrm_cli.formats.results.matrices import format_like
    from nlrm_cli.formats.results.save import result_format, write_result
    from nlrm_cli.formats.rows import Rows
    from nlrm_cli.model.problem import open_problem
    from nlrm_cli.progress import Progress
    from nlrm_cli.reports import terminal
    from nlrm_cli.reports.live import progress_display
    from nlrm_cli.reports.pictures.results import result_pictures
    from nlrm_cli.result import plain

    request = PartsRequest(parse_rank(rank), min_volume, starts, refits)
    settings, read_options = solving.settings(modelling, bound), reading.options()
    keep = input_files(path, settings.checkpoint, *modelling.files().values())
    format = result_format(writing.output or "", format)
    if html and (format == "h5" or writing.output == "-"):
        raise OptionError("--html adds a page to a folder; give --output a folder's name")
    stream = MatrixOutput(writing, format) if writing.output == "-" else None
    if not stream:  # a bad path is refused before the work starts
        result_destination(path, f"parts{request.rank}", writing, format, keep)

    with progress_display(writing.quiet) as progress:
        table, settings = read_inputs(path, read_options, modelling, settings)
        table, files = with_image_shape(table, imaging.size(), imaging.pixel_order), {}
        request.check_axis(table, settings)
        with open_problem(table, settings) as problem:
            found = find_parts(problem, request, settings, progress)
        report = plain(found.report)
        if not stream and format != "h5":
            progress(Progress("drawing"))
            files = report_files(report, {}, result_pictures(found), html)
    if stream:
        labels = found.row_labels, found.column_labels
        stream.write(
            Rows("X", found.shape, Reconstruction(found), *labels), format_like(table.format)
        )
        summary, destination = None, None
    else:
        destination = result_destination(path, f"parts{found.rank}", writing, format, keep)
        report = write_result(found, destination, format, files)
        summary = terminal.parts(report)
    discard_checkpoint(settings, found.converged)
    conclude(report, summary, writing, destination)
