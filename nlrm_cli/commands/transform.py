from dataclasses import replace
from typing import Annotated

from nlrm_cli.analysis.result_options import TransformOptions
from nlrm_cli.commands.parsing.options import FormatName, WeightsDataset, Writing
from nlrm_cli.errors import OptionError
from nlrm_cli.options.declaring import OUTPUT, Option
from nlrm_cli.options.reading import ReadOptions

COMMON = {
    "output": "Where to write the coordinates or amounts.",
    "axis": "Which are the new samples: rows or columns.",
    "uncertainty": "A standard deviation for each new entry.",
    "missing": "fit works around empty entries and absent features.",
    "intervals": "For parts: write 95% intervals here.",
    "residuals": "Write how well each sample is fitted here.",
}
EXAMPLES = (
    "nlrm transform counts-rank20 tomorrow.csv -o coordinates.csv",
    "nlrm transform photos-rank40 new_photos -o coordinates.csv",
    "nlrm transform fit new.csv --missing fit -o new-w.csv --filled whole.csv",
)


def transform(
    options: TransformOptions,
    reading: ReadOptions,
    writing: Writing,
    weights_dataset: WeightsDataset = None,
    residuals: Annotated[
        str | None, Option(OUTPUT, "Also write each sample's relative residual.", "FILE")
    ] = None,
    filled: Annotated[
        str | None, Option(OUTPUT, "Also write the new samples, with their holes filled.", "FILE")
    ] = None,
    intervals: Annotated[
        str | None,
        Option(OUTPUT, "For parts: also write 95% intervals on the amounts, as CSV.", "FILE"),
    ] = None,
    format: FormatName = None,
) -> None:
    """Describe new samples with the components of a result.

    Writes one row of coordinates for each sample to the file --output, or else to standard output.
    NEW is read with the result's --dataset and --resize, and fitted under the result's model.
    """
    import os
    import sys

    from nlrm_cli.analysis import transformation
    from nlrm_cli.commands.inputs import files_of, read_batches, with_weights_read
    from nlrm_cli.commands.outputs.matrices import MatrixOutput
    from nlrm_cli.commands.outputs.reports import conclude
    from nlrm_cli.formats.alike import read_alike
    from nlrm_cli.formats.rows import Rows
    from nlrm_cli.formats.text.write import record_lines, write_records
    from nlrm_cli.reports import terminal
    from nlrm_cli.reports.live import progress_display
    from nlrm_cli.result import as_dict, names_of
    from nlrm_cli.saved.destination import Destination
    from nlrm_cli.saved.load import stored_files, using_result
    from nlrm_cli.saved.matrices import format_like, format_named_by
    from nlrm_cli.table.labels import Labels

    path = str(options.new)
    keep = [*files_of(options), *stored_files(str(options.result))]
    names = [
        os.path.realpath(name) if name != "-" else name
        for name in (writing.output or "-", residuals, filled, intervals)
        if name
    ]
    if len(set(names)) < len(names):
        raise OptionError(
            "--output, --residuals, --filled and --intervals each need a file of their own"
        )
    output = MatrixOutput(writing, format, keep)
    residuals_output, filled_output = (
        MatrixOutput(replace(writing, output=name), None, keep) if name else None
        for name in (residuals, filled)
    )
    if intervals and format_named_by(intervals, None) not in ("csv", None):
        raise OptionError(f"{intervals}: --intervals writes a table of text; end its name in .csv")
    if intervals == "-" and writing.json:
        raise OptionError("--json and --intervals - both need standard output; name a file instead")
    intervals_output = (
        Destination(intervals, False, writing.force, keep)
        if intervals and intervals != "-"
        else None
    )
    with progress_display(writing.quiet) as progress, using_result(str(options.result)) as result:
        long = replace(reading, pivot=reading.pivot or result.report["input"].get("pivot"))
        options = with_weights_read(options, path, long, weights_dataset)
        table = read_alike(path, reading, result.report["input"])
        answer = transformation.describe(
            replace(
                options,
                result=result,
                new=table,
                intervals=bool(intervals),
                batch=read_batches(options.batch, table),
                progress=progress,
            )
        )
    count = len(answer.coordinates)
    labels = answer.labels
    report = as_dict(answer.report)
    usual = "csv" if labels else format_like(table.format)  # NPY would lose the names
    if filled_output:
        runs = transformation.filled_samples(answer)
        features, width = transformation.features_of(answer)
        rows = Rows("X", (count, width), runs, labels, features)
        filled_output.write(
            rows
            if report["axis"] == "rows"
            else Rows("X", (width, count), [answer.filled], features, labels),
            usual,
        )
    if intervals_output and answer.amount_intervals is not None:
        with intervals_output.file() as draft:
            write_records(draft, answer.amount_intervals)
    elif answer.amount_intervals is not None:
        sys.stdout.writelines(record_lines(answer.amount_intervals))
    if residuals_output:
        title = labels and Labels.of(["relative_residual"])
        residuals_output.write(
            Rows("X", (count, 1), [answer.residuals[:, None]], labels, title), usual
        )
    titles = labels and names_of(result)
    output.write(
        Rows("coordinates", (count, result.rank), [answer.coordinates], labels, titles), usual
    )
    to_stream = not output.destination or "-" in (residuals, filled, intervals)
    conclude(
        report,
        None if to_stream else terminal.transformation(report, labels),
        writing,
        output.destination,
    )
