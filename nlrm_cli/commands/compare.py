from typing import TYPE_CHECKING

from nlrm_cli.commands.parsing.options import (
    BaselineMaxIter,
    Bound,
    Html,
    InputPath,
    Methods,
    Modelling,
    Ranks,
    Reading,
    Solving,
    Starts,
    Writing,
    parse_ranks,
)
from nlrm_cli.options.settings import BASELINE_MAX_ITER, BASELINE_STARTS

if TYPE_CHECKING:
    from nlrm_cli.analysis.comparison import Contest

EXAMPLES = (
    "nlrm compare counts.csv -r 10,20,40",
    "nlrm compare counts.csv -r 20 --methods hals,a-mu --starts 3 -o comparison",
)


def compare(
    path: InputPath,
    rank: Ranks,
    modelling: Modelling,
    reading: Reading,
    solving: Solving,
    writing: Writing,
    methods: Methods = "all",
    starts: Starts = BASELINE_STARTS,
    baseline_max_iter: BaselineMaxIter = BASELINE_MAX_ITER,
    bound: Bound = True,
    html: Html = False,
) -> None:
    """Set NLRM beside the truncated SVD and five NMF methods.

    With --output, writes the tables as CSV and the plots as PNG to that folder. With only --html,
    the folder is STEM-compare. With weights, holes or another loss, the only NMF is HALS.
    """
    from nlrm_cli.analysis.comparison import compare_problem, discard_checkpoints
    from nlrm_cli.commands.inputs import input_files, read_inputs
    from nlrm_cli.commands.outputs.reports import (
        conclude,
        default_name,
        report_files,
        report_folder,
    )
    from nlrm_cli.model.problem import open_problem
    from nlrm_cli.reports import tables, terminal
    from nlrm_cli.reports.live import progress_display
    from nlrm_cli.reports.pictures import plots
    from nlrm_cli.result import plain

    contest = parse_contest(rank, methods, starts, baseline_max_iter)
    settings, read_options = solving.settings(modelling, bound), reading.options()
    default = default_name(path, "compare") if html else None
    destination = report_folder(
        writing, default, *input_files(path, settings.checkpoint, *modelling.files().values())
    )
    with progress_display(writing.quiet) as progress:
        table, settings = read_inputs(path, read_options, modelling, settings)
        with open_problem(table, settings) as problem:
            report = plain(compare_problem(problem, contest, settings, progress).report)
    if destination:
        pictures = plots.comparison_plots(report)
        destination.write(
            report, report_files(report, tables.comparison_tables(report), pictures, html)
        )
    discard_checkpoints(settings, report)
    conclude(report, terminal.comparison(report), writing, destination)


def parse_contest(ranks: str, methods: str, starts: int, baseline_max_iter: int) -> "Contest":
    from nlrm_cli.analysis.comparison import Contest

    names = [name.strip() for name in methods.lower().split(",")]
    return Contest(
        parse_ranks(ranks), Contest.methods if "all" in names else names, starts, baseline_max_iter
    )
