from dataclasses import replace
from typing import Any, cast

from nlrm_cli.commands.parsing.options import FormatName, Html, Imaging, WeightsDataset, Writing
from nlrm_cli.errors import OptionError
from nlrm_cli.options.parts import PartsOptions
from nlrm_cli.options.reading import ReadOptions

COMMON = {
    "rank": "How many parts to learn, or auto.",
    "axis": "Which are the samples: rows or columns.",
    "loss": "frobenius; kl for counts; or l1 for outliers.",
    "uncertainty": "A standard deviation for each entry.",
    "scale": "overdispersed for cells; poisson; columns; rows.",
    "known": "Profiles to hold as given, such as a catalogue.",
    "select": "Keep only needed parts: each, pooled or common.",
    "batch": "Give each batch a part of its own.",
    "min_volume": "Prefer compact parts, as for spectra.",
    "intervals": "Give 95% intervals.",
    "output": "A folder, or a .h5 file.",
    "html": "Add report.html, a page with the plots.",
}
EXAMPLES = (
    "nlrm parts scene.hdr -r 4 --min-volume --html",
    "nlrm parts con.csv --uncertainty unc.csv -r 6 --intervals",
    "nlrm parts tumours.tsv --loss kl --known cosmic.tsv --select pooled",
    "nlrm parts tumours.tsv --axis columns --loss kl -r auto --min-volume",
    "nlrm parts day0.h5ad day7.h5ad -r 12 --scale overdispersed",
)


def parts(
    options: PartsOptions,
    reading: ReadOptions,
    imaging: Imaging,
    writing: Writing,
    weights_dataset: WeightsDataset = None,
    format: FormatName = None,
    html: Html = False,
) -> None:
    """Split the data into nonnegative parts that can be read.

    Finds materials, sources, signatures or gene programmes: W and H with no negative entry, whose
    product is close to the data. Writes them, their pictures and report.json to the folder
    --output. By default, a.csv with 4 parts goes to a-parts4. An output that ends in .h5 is one
    file, and - sends the product to standard output.
    """
    from nlrm_cli.analysis.parts import find_parts, one_table
    from nlrm_cli.commands.inputs import (
        read_batches,
        read_catalogue,
        read_several,
        with_weights_read,
    )
    from nlrm_cli.commands.outputs.reports import report_files
    from nlrm_cli.commands.outputs.results import ResultOutput
    from nlrm_cli.options.progress import Progress
    from nlrm_cli.reports.live import progress_display
    from nlrm_cli.reports.pictures.results import result_pictures
    from nlrm_cli.result import as_dict
    from nlrm_cli.table.images import with_image_shape

    paths = cast(list[str], options.a)
    files = {}
    path = paths[0]
    if paths.count("-") > 1:
        raise OptionError("standard input can be read only once; name the other inputs' files")
    output = ResultOutput(path, options, writing, format)
    output.check(
        f"parts{options.rank}"
        if options.known is None and options.batch is None and len(paths) == 1
        else "partsauto",
        html,
    )
    with progress_display(writing.quiet) as progress:
        options = with_weights_read(options, path, reading, weights_dataset)
        progress(Progress("reading"))
        table, options = one_table(read_several(paths, reading), options)
        table = with_image_shape(table, imaging.size(), imaging.pixel_order)
        catalogues: dict[str, Any] = {
            key: read_catalogue(file, reading, table)
            for key in ("known", "name_by")
            if (file := getattr(options, key))
        }
        fit = find_parts(
            table,
            replace(
                options, progress=progress, batch=read_batches(options.batch, table), **catalogues
            ),
        )
        if output.is_folder:
            progress(Progress("drawing"))
            files = report_files(as_dict(fit.report), {}, result_pictures(fit), html)
    output.deliver(fit, f"parts{fit.rank}", files)
