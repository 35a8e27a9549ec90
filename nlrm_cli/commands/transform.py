from typing import Annotated, Literal

from nlrm_cli.commands.options import (
    INPUT,
    Entries,
    Format,
    Reading,
    ResultPath,
    Writing,
    argument,
    option,
)

EXAMPLES = (
    "nlrm transform counts-rank20 tomorrow.csv -o coordinates.csv",
    "nlrm transform photos-rank40 new_photos -o coordinates.csv",
)


def transform(
    result_path: ResultPath,
    path: Annotated[str, argument("NEW", "The new samples: a file, a folder, or -.")],
    reading: Reading,
    entries: Entries,
    writing: Writing,
    axis: Annotated[
        Literal["rows", "columns"] | None,
        option(INPUT, "What the new samples are. Default: columns for images, else rows."),
    ] = None,
    format: Format = None,
) -> None:
    """Describe new samples with the components of a result.

    Writes one row of coordinates for each sample to the file --output, or else to standard output.
    NEW is read with the result's --dataset and --resize.
    """
    from nlrm_cli.analysis import transformation
    from nlrm_cli.commands.output import MatrixOutput, conclude
    from nlrm_cli.formats.alike import read_alike
    from nlrm_cli.formats.results.load import load_result, stored_files
    from nlrm_cli.formats.results.matrix_files import Rows, component_labels, format_like
    from nlrm_cli.reports import terminal
    from nlrm_cli.reports.live import progress_display

    output = MatrixOutput(writing, format, path, *stored_files(result_path))
    with progress_display(writing.quiet) as progress:
        result = load_result(result_path)
        table = read_alike(path, reading.options(), result.report["input"])
        found = transformation.transform(
            result,
            table,
            axis,
            negative=entries.negative,
            missing=entries.missing,
            progress=progress,
        )
    shape, labels = (len(found.coordinates), result.rank), found.labels
    rows = Rows(
        "coordinates", shape, [found.coordinates], labels, labels and component_labels(result.rank)
    )
    output.write(rows, "csv" if labels else format_like(table.format))  # NPY would lose the names
    summary = terminal.transformation(found.report) if output.destination else None
    conclude(found.report, summary, writing, output.destination)
