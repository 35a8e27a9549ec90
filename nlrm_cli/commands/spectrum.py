from dataclasses import replace

from nlrm_cli.commands.parsing.options import Html, WeightsDataset, Writing
from nlrm_cli.errors import OptionError
from nlrm_cli.options.calls import SpectrumOptions
from nlrm_cli.options.reading import ReadOptions

COMMON = {
    "rank": "How many components to look at.",
    "cross_validate": "Also show the error on held-out entries.",
    "loss": "frobenius; kl for counts; or l1 for outliers.",
    "scale": "rows, columns, or poisson for counts.",
    "normalize": "First bring each sample to the median total.",
    "log1p": "Then take log(1 + a).",
    "dataset": "Which matrix, layer or sheet of the file.",
    "output": "A folder for the table and the plots.",
}
EXAMPLES = (
    "nlrm spectrum counts.csv",
    "nlrm spectrum counts.csv -r 30 --cross-validate -o plots",
    "nlrm spectrum counts-rank20",
)


def spectrum(
    options: SpectrumOptions,
    reading: ReadOptions,
    writing: Writing,
    weights_dataset: WeightsDataset = None,
    html: Html = False,
) -> None:
    """Show how many components a matrix has, and what each carries.

    With --output, writes the table as CSV and the plots as PNG to that folder. With only --html,
    the folder is STEM-spectrum.
    """
    from nlrm_cli.analysis.approximation import discard_checkpoint
    from nlrm_cli.analysis.spectrum import Spectrum, spectrum_of_matrix, spectrum_of_result
    from nlrm_cli.commands.inputs import files_of, with_weights_read
    from nlrm_cli.commands.outputs.reports import (
        conclude,
        default_name,
        report_files,
        report_folder,
    )
    from nlrm_cli.formats.read import read_table
    from nlrm_cli.reports import tables, terminal
    from nlrm_cli.reports.live import progress_display
    from nlrm_cli.reports.pictures import plots
    from nlrm_cli.result import as_dict
    from nlrm_cli.saved.load import is_result, using_result

    path = str(options.a)
    destination = report_folder(
        writing, default_name(path, "spectrum") if html else None, *files_of(options)
    )

    def deliver(answer: Spectrum, is_solved_now: bool) -> None:
        report = as_dict(answer.report)
        if destination:
            records = {"spectrum.csv": tables.spectrum_records(report)}
            if report["cross_validation"]:
                records["cross_validation.csv"] = report["cross_validation"]["curve"]
            pictures = plots.spectrum_plots(report)
            destination.write(report, report_files(report, records, pictures, html))
        discard_checkpoint(options, report["converged"] and is_solved_now)
        conclude(report, terminal.spectrum(report), writing, destination)

    if reading.dataset is None and is_result(path):
        if reading != ReadOptions():
            raise OptionError(f"{path}: this is a saved result; leave out the input options")
        with using_result(path) as result:
            deliver(spectrum_of_result(result, options), is_solved_now=False)
        return
    with progress_display(writing.quiet) as progress:
        options = with_weights_read(options, path, reading, weights_dataset)
        answer = spectrum_of_matrix(
            replace(options, a=read_table(path, reading), progress=progress)
        )
    deliver(answer, is_solved_now=True)
