from nlrm_cli.analysis.result_options import ReconstructOptions
from nlrm_cli.commands.parsing.options import FormatName, Writing
from nlrm_cli.errors import OptionError
from nlrm_cli.options.reading import ReadOptions

COMMON = {
    "output": "Its ending says which format to write.",
    "like": "Give X this file's labels, order and annotations.",
    "fill": "Keep this file's entries, and fill only its holes.",
    "keep_zeros": "Where X is too faint, keep what --like holds.",
    "key": "In AnnData: the name for what is added.",
    "no_layer": "In AnnData: leave out the dense layer.",
}
EXAMPLES = (
    "nlrm reconstruct counts-rank20 -o x.csv",
    "nlrm reconstruct fit --like cells.h5ad --keep-zeros -o denoised.h5ad",
    "nlrm reconstruct scene-rank6 -o denoised.hdr",
    "nlrm reconstruct photos-rank40 -o denoised/",
    "nlrm reconstruct holes-rank8 --fill holes.csv -o filled.xlsx",
)


def reconstruct(
    options: ReconstructOptions, reading: ReadOptions, writing: Writing, format: FormatName = None
) -> None:
    """Write a result's matrix X, in the form that the data had.

    The ending of --output chooses the format: .csv, .tsv, .npy, .h5, .h5ad, .xlsx, .parquet, .hdr
    (ENVI) or .tif. A name that ends in / gives a folder of images. With no --output, X goes to
    standard output. The input options apply to --like and --fill.
    """
    from nlrm_cli.analysis.reconstruction import Reconstruction
    from nlrm_cli.commands.inputs import files_of
    from nlrm_cli.commands.outputs.forms import read_like, write_in_form
    from nlrm_cli.commands.outputs.matrices import MatrixOutput
    from nlrm_cli.commands.outputs.reports import conclude
    from nlrm_cli.formats.alike import read_alike
    from nlrm_cli.reports import terminal
    from nlrm_cli.saved.load import stored_files, using_result

    like, fill = (None if file is None else str(file) for file in (options.like, options.fill))
    if fill is None and like is None and reading != ReadOptions():
        raise OptionError(
            "the input options say how --like or --fill is read; add one, or leave them out"
        )
    keep = [*files_of(options), *stored_files(str(options.result))]
    output = MatrixOutput(writing, format, keep, has_form=True)
    with using_result(str(options.result)) as result:
        fitted = result.report["input"]
        target, observed = read_like(like, reading, result, output) if like else (None, None)
        given = None
        if fill:
            given = observed if fill == like else read_alike(fill, reading, fitted)
        x = Reconstruction(
            result, options.components, given, target, options.keep_zeros, options.axis, observed
        )
        write_in_form(x, output, target, given, options)
        report = x.report
        if count := report["negative_entries"]:
            report["warnings"].append(
                f"from only {report['components']} of the {report['rank']} components, {count:,} "
                f"entries are negative, down to {report['min_entry']:.4g}"
            )
        summary = terminal.reconstruction(report) if output.destination else None
        if options.no_layer:
            summary = ["Added the cells' coordinates and the features' loadings, and no layer."]
        conclude(report, summary, writing, output.destination)
