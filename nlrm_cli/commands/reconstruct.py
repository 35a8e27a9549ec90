from typing import Annotated

from nlrm_cli.commands.parsing.options import (
    INPUT,
    OUTPUT,
    Format,
    Reading,
    ResultPath,
    Writing,
    option,
)
from nlrm_cli.errors import OptionError
from nlrm_cli.options.model import Axis

EXAMPLES = (
    "nlrm reconstruct counts-rank20 -o x.csv",
    "nlrm reconstruct fit --like cells.h5ad --keep-zeros -o denoised.h5ad",
    "nlrm reconstruct scene-rank6 -o denoised.hdr",
    "nlrm reconstruct photos-rank40 -o denoised/",
    "nlrm reconstruct holes-rank8 --fill holes.csv -o filled.xlsx",
)


def reconstruct(
    result_path: ResultPath,
    *,
    like: Annotated[
        str | None,
        option(
            INPUT,
            "Follow this file's labels and order. An .h5ad is copied, with a new layer.",
            metavar="INPUT",
        ),
    ] = None,
    fill: Annotated[
        str | None,
        option(
            INPUT, "Keep this matrix's observed entries, and fill only its holes.", metavar="INPUT"
        ),
    ] = None,
    axis: Annotated[
        Axis | None, option(INPUT, "Which are the samples, where the result does not know.")
    ] = None,
    reading: Reading,
    writing: Writing,
    keep_zeros: Annotated[
        bool,
        option(
            OUTPUT,
            "Where X is too faint to tell from zero, keep what --like holds.",
            "--keep-zeros",
        ),
    ] = False,
    components: Annotated[
        int | None, option(OUTPUT, "Use only the first J, whose sum may go negative.", metavar="J")
    ] = None,
    format: Format = None,
) -> None:
    """Write a result's matrix X, in the form that the data had.

    The ending of --output chooses the format: .csv, .tsv, .npy, .h5, .h5ad, .xlsx, .parquet, .hdr
    (ENVI) or .tif. A name that ends in / gives a folder of images. With no --output, X goes to
    standard output. The input options apply to --like and --fill.
    """
    from nlrm_cli.analysis.reconstruction import Reconstruction
    from nlrm_cli.commands.inputs import input_files
    from nlrm_cli.commands.outputs.forms import read_like, write_in_form
    from nlrm_cli.commands.outputs.matrices import MatrixOutput
    from nlrm_cli.commands.outputs.reports import conclude
    from nlrm_cli.formats.alike import read_alike
    from nlrm_cli.reports import terminal
    from nlrm_cli.saved.load import load_result, stored_files

    if fill is None and like is None and reading != Reading():
        raise OptionError(
            "the input options say how --like or --fill is read; add one, or leave them out"
        )
    keep = [*input_files(fill, like), *stored_files(result_path)]
    output = MatrixOutput(writing, format, keep, has_form=True)
    result, options = load_result(result_path), reading.options()
    fitted = result.report["input"]
    target, observed = read_like(like, options, fitted, output) if like else (None, None)
    given = (
        read_alike(fill, options, fitted) if fill and fill != like else observed if fill else None
    )
    x = Reconstruction(result, components, given, target, keep_zeros, axis, observed)
    write_in_form(x, output, target, given, axis)
    report = x.report
    if count := report["negative_entries"]:
        report["warnings"].append(
            f"from only {report['components']} of the {report['rank']} components, {count:,} "
            f"entries are negative, down to {report['min_entry']:.4g}"
        )
    summary = terminal.reconstruction(report) if output.destination else None
    conclude(report, summary, writing, output.destination)
