from nlrm_cli.commands.parsing.options import FormatName, Html, Imaging, WeightsDataset, Writing
from nlrm_cli.options.calls import ApproximateOptions
from nlrm_cli.options.reading import ReadOptions

COMMON = {
    "rank": "The rank, or auto.",
    "target_residual": "Or: the least rank within this relative error.",
    "loss": "frobenius; kl for counts; or l1 for outliers.",
    "scale": "rows, columns, or poisson for counts.",
    "normalize": "First bring each sample to the median total.",
    "log1p": "Then take log(1 + a).",
    "missing": "fit works around empty entries.",
    "dataset": "Which matrix, layer or sheet of the file.",
    "output": "A folder, a .h5 file, or - for the matrix.",
    "html": "Add report.html, a page with the plots.",
    "json": "Print the report as JSON.",
}
EXAMPLES = (
    "nlrm approximate counts.csv -r 20",
    "nlrm approximate cells.h5ad -r 20 --normalize --log1p -o fit",
    "nlrm approximate holes.xlsx -r auto --missing fit --html",
    "cat a.csv | nlrm approximate - -r 5 -o - > x.csv",
)


def approximate(
    options: ApproximateOptions,
    reading: ReadOptions,
    imaging: Imaging,
    writing: Writing,
    weights_dataset: WeightsDataset = None,
    format: FormatName = None,
    html: Html = False,
) -> None:
    """Fit a nonnegative matrix of a given rank.

    Writes U, s, Vt and report.json to the folder --output. By default, a.csv at rank 5 goes to
    a-rank5. An output that ends in .h5 is one file, and - sends the matrix itself to standard
    output.
    """
    from nlrm_cli.analysis.approximation import choose_and_fit
    from nlrm_cli.commands.inputs import with_weights_read
    from nlrm_cli.commands.outputs.reports import page_file
    from nlrm_cli.commands.outputs.results import ResultOutput
    from nlrm_cli.diagnostics.differences import find_differences
    from nlrm_cli.formats.read import read_table
    from nlrm_cli.model.problem import open_problem
    from nlrm_cli.reports.live import progress_display
    from nlrm_cli.reports.pictures.results import result_pictures
    from nlrm_cli.result import as_dict
    from nlrm_cli.table.images import with_image_shape

    path = str(options.a)
    page = {}
    output = ResultOutput(path, options, writing, format)
    output.check(f"rank{options.rank}", html)
    with progress_display(writing.quiet) as progress:
        options = with_weights_read(options, path, reading, weights_dataset)
        table = with_image_shape(read_table(path, reading), imaging.size(), imaging.pixel_order)
        with open_problem(table, options) as problem:
            result = choose_and_fit(problem, options, progress)
            if html:
                differences, worst = find_differences(problem, result)
                as_dict(result.report).update(worst)
                page = page_file(as_dict(result.report), result_pictures(result, differences))
    output.deliver(result, f"rank{result.rank}", page)
