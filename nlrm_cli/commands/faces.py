from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from nlrm_cli.commands.parsing.options import Html, Imaging, Writing
from nlrm_cli.options.calls import BaselineMaxIter, CompareOptions, Contest, Methods, Starts
from nlrm_cli.options.declaring import ARGUMENT, OUTPUT, Option
from nlrm_cli.options.model import Data
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.options.settings import Solving

COMMON = {
    "ranks": "The ranks, such as 20,40.",
    "resize": "Bring the images to one size, such as 92x112.",
    "image_shape": "For a matrix: the size of its images.",
    "methods": "NMF methods: a-mu, hals, a-hals, pg, a-pg or all.",
    "save_images": "Also write each rebuilt image.",
    "output": "A folder for the table and the pictures.",
    "html": "Add report.html, a page with the plots.",
}
EXAMPLES = (
    "nlrm faces photos -r 20,40",
    "nlrm faces photos -r 40 --resize 92x112 --save-images",
    "nlrm faces CBCL.mat -r 20 --image-shape 19x19 --methods all --starts 10",
)


@dataclass(frozen=True, eq=False)
class QuickContest(Contest, Solving):
    a: Annotated[
        Data, Option(ARGUMENT, "A folder, zip or stack of images, or a matrix of them.", "INPUT")
    ]
    _: KW_ONLY
    methods: Methods = "a-hals"
    starts: Starts = 1
    baseline_max_iter: BaselineMaxIter = 60


def faces(
    contest: QuickContest,
    reading: ReadOptions,
    imaging: Imaging,
    writing: Writing,
    invert: Annotated[bool, Option(OUTPUT, "Draw the sheets with zero as white.")] = False,
    save_images: Annotated[
        bool, Option(OUTPUT, "Also write every reconstructed image, under its own name.")
    ] = False,
    html: Html = False,
) -> None:
    """See what a low rank does to a set of images.

    Writes the residual table and sheets of reconstructions and components to the folder --output,
    by default STEM-faces.
    """
    from nlrm_cli.analysis.comparison import compare_problem, discard_checkpoints
    from nlrm_cli.commands.outputs.reports import (
        conclude,
        default_name,
        report_files,
        report_folder,
    )
    from nlrm_cli.formats.images.write import write_images
    from nlrm_cli.formats.read import read_table
    from nlrm_cli.model.problem import open_problem
    from nlrm_cli.options.progress import Progress
    from nlrm_cli.reports import tables, terminal
    from nlrm_cli.reports.live import progress_display
    from nlrm_cli.reports.pictures import plots, sheets
    from nlrm_cli.reports.pictures.gallery import Gallery, rebuilt_images
    from nlrm_cli.result import as_dict
    from nlrm_cli.table.images import with_images

    options = CompareOptions.of(contest)
    path = str(contest.a)
    destination = report_folder(writing, default_name(path, "faces"), path, options.checkpoint)
    assert destination
    with progress_display(writing.quiet) as progress:
        table, layout = with_images(read_table(path, reading), imaging.size(), imaging.pixel_order)
        with open_problem(table, options) as problem:
            comparison = compare_problem(problem, options, progress)
        report = as_dict(comparison.report)
        report.update(command="faces", image_size=f"{layout.width}x{layout.height}")
        progress(Progress("drawing"))
        pictures = sheets.image_sheets(Gallery.of(table, layout), comparison, invert)
        pictures += plots.comparison_plots(report)
        files = report_files(report, tables.comparison_tables(report), pictures, html)
        with destination.folder(report, files) as draft:
            for saved in report["ranks"] if save_images else []:
                images = rebuilt_images(
                    comparison.factors[saved, "nlrm"], layout, table.column_labels
                )
                write_images(draft / f"images_rank{saved}", images, layout.white)
    discard_checkpoints(options, report)
    conclude(report, terminal.comparison(report), writing, destination)
