from nlrm_cli.commands.parsing.options import Json, Writing
from nlrm_cli.options.calls import Input
from nlrm_cli.options.reading import ReadOptions

COMMON = {
    "dataset": "Which matrix, layer or sheet of the file.",
    "transpose": "Swap rows and columns.",
    "delimiter": "What separates cells: a character, tab or space.",
    "label_columns": "How many leading columns name the rows.",
    "missing_marks": "Cells that mean missing, such as n.d.,-999.",
    "json": "Print the report as JSON.",
}
EXAMPLES = (
    "nlrm inspect counts.xlsx",
    "nlrm inspect cells.h5ad --dataset layers/spliced --json",
    "nlrm inspect export.txt --skip-lines 3 --missing-marks n.d.",
)


def inspect(a: Input, reading: ReadOptions, json: Json = False) -> None:
    """Show how a file would be read, without solving."""
    from nlrm_cli.analysis.inspection import inspect_table
    from nlrm_cli.commands.outputs.reports import conclude
    from nlrm_cli.formats.datasets import SeveralDatasetsError
    from nlrm_cli.formats.read import read_table
    from nlrm_cli.reports import terminal
    from nlrm_cli.reports.live import progress_display
    from nlrm_cli.result import new_report

    path = str(a)
    try:
        with progress_display(quiet=False):
            report = inspect_table(read_table(path, reading))
    except SeveralDatasetsError as several:
        facts = {"path": path, "format": several.format, "shape": None, "datasets": several.shapes}
        report = new_report("inspect", input=facts, warnings=[])
    conclude(report, terminal.inspection(report), Writing(json=json), None)
