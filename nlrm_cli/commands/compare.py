from nlrm_cli.commands.parsing.options import Html, WeightsDataset, Writing
from nlrm_cli.options.calls import CompareOptions
from nlrm_cli.options.reading import ReadOptions

COMMON = {
    "ranks": "The ranks, such as 10,20,40.",
    "methods": "NMF methods: a-mu, hals, a-hals, pg, a-pg or all.",
    "starts": "Random starts for each NMF method.",
    "baseline_max_iter": "The most steps for one start.",
    "dataset": "Which matrix, layer or sheet of the file.",
    "output": "A folder for the table and the plots.",
    "html": "Add report.html, a page with the plots.",
}
EXAMPLES = (
    "nlrm compare counts.csv -r 10,20,40",
    "nlrm compare counts.csv -r 20 --methods hals,a-mu --starts 3 -o comparison",
    "nlrm compare counts.csv -r 5 --loss kl --html",
)


def compare(
    options: CompareOptions,
    reading: ReadOptions,
    writing: Writing,
    weights_dataset: WeightsDataset = None,
    html: Html = False,
) -> None:
    """Set NLRM beside the truncated SVD and five NMF methods.

    With --output, writes the tables as CSV and the plots as PNG to that folder. With only --html,
    the folder is STEM-compare. With weights, holes or another loss, the only NMF is HALS.
    """
    from nlrm_cli.analysis.comparison import compare_problem, discard_checkpoints
    from nlrm_cli.commands.inputs import files_of, with_weights_read
    from nlrm_cli.commands.outputs.reports import (
        conclude,
        default_name,
        report_files,
        report_folder,
    )
    from nlrm_cli.formats.read import read_table
    from nlrm_cli.model.problem import open_problem
    from nlrm_cli.reports import tables, terminal
    from nlrm_cli.reports.live import progress_display
    from nlrm_cli.reports.pictures import plots
    from nlrm_cli.result import as_dict

    path = str(options.a)
    destination = report_folder(
        writing, default_name(path, "compare") if html else None, *files_of(options)
    )
    with progress_display(writing.quiet) as progress:
        options = with_weights_read(options, path, reading, weights_dataset)
        with open_problem(read_table(path, reading), options) as problem:
            report = as_dict(compare_problem(problem, options, progress).report)
    if destination:
        pictures = plots.comparison_plots(report)
        destination.write(
            report, report_files(report, tables.comparison_tables(report), pictures, html)
        )
    discard_checkpoints(options, report)
    conclude(report, terminal.comparison(report), writing, destination)
