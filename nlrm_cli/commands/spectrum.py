from typing import Annotated

from nlrm_cli.commands.parsing.options import (
    SOLVER,
    Html,
    Modelling,
    Reading,
    Solving,
    Writing,
    argument,
    option,
)
from nlrm_cli.errors import OptionError

EXAMPLES = (
    "nlrm spectrum counts.csv",
    "nlrm spectrum counts.csv -r 30 --cross-validate -o plots",
    "nlrm spectrum counts-rank20",
)


def spectrum(
    path: Annotated[
        str, argument("INPUT", "A matrix, or a saved result, which is not solved again.")
    ],
    *,
    rank: Annotated[
        int | None,
        option(
            SOLVER,
            "How many components to show. Default: up to 60, and fewer with holes.",
            "--rank",
            "-r",
            metavar="R",
        ),
    ] = None,
    cross_validate: Annotated[
        bool,
        option(SOLVER, "Also show the error on held-out entries, by rank.", "--cross-validate"),
    ] = False,
    modelling: Modelling,
    reading: Reading,
    solving: Solving,
    writing: Writing,
    html: Html = False,
) -> None:
    """Show how many components a matrix has, and what each carries.

    With --output, writes the table as CSV and the plots as PNG to that folder. With only --html,
    the folder is STEM-spectrum.
    """
    from nlrm_cli.analysis.approximation import discard_checkpoint
    from nlrm_cli.analysis.spectrum import spectrum_of_problem, spectrum_of_result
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
    from nlrm_cli.saved.load import is_result, load_result

    settings, read_options = solving.settings(modelling), reading.options()
    default = default_name(path, "spectrum") if html else None
    destination = report_folder(
        writing, default, *input_files(path, settings.checkpoint, *modelling.files().values())
    )
    if saved := read_options.dataset is None and is_result(path):
        if reading != Reading():
            raise OptionError(f"{path}: this is a saved result; leave out the input options")
        report = plain(spectrum_of_result(load_result(path), rank, cross_validate, settings).report)
    else:
        with progress_display(writing.quiet) as progress:
            table, settings = read_inputs(path, read_options, modelling, settings)
            with open_problem(table, settings) as problem:
                report = plain(
                    spectrum_of_problem(problem, rank, cross_validate, settings, progress).report
                )
    if destination:
        records = {"spectrum.csv": tables.spectrum_records(report)}
        if report["cross_validation"]:
            records["cross_validation.csv"] = report["cross_validation"]["curve"]
        destination.write(report, report_files(report, records, plots.spectrum_plots(report), html))
    discard_checkpoint(settings, report["converged"] and not saved)
    conclude(report, terminal.spectrum(report), writing, destination)
