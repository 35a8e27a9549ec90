"""Where the result of a fit goes: a folder, one HDF5 file, or its matrix to standard output."""

from collections.abc import Mapping

from nlrm_cli.analysis.approximation import discard_checkpoint
from nlrm_cli.analysis.reconstruction import Reconstruction
from nlrm_cli.commands.inputs import files_of
from nlrm_cli.commands.outputs.matrices import MatrixOutput
from nlrm_cli.commands.outputs.reports import conclude, default_name
from nlrm_cli.commands.parsing.options import Writing
from nlrm_cli.errors import OptionError
from nlrm_cli.formats.rows import Rows
from nlrm_cli.options.settings import Solving
from nlrm_cli.reports import terminal
from nlrm_cli.result import Fit, Result, as_dict
from nlrm_cli.saved.destination import ResultDestination
from nlrm_cli.saved.matrices import OutputFormat, format_like
from nlrm_cli.saved.save import result_format, write_result


class ResultOutput:
    def __init__(
        self, path: str, settings: Solving, writing: Writing, format: OutputFormat | None
    ) -> None:
        """Work out where the result will go. `path` is the input's."""
        self.path = path
        self.settings = settings
        self.writing = writing
        self.keep = files_of(settings)
        self.format = result_format(writing.output or "", format)
        self.stream = MatrixOutput(writing, self.format) if writing.output == "-" else None
        self.is_folder = not self.stream and self.format != "h5"

    def check(self, ending: str, html: bool) -> None:
        """Refuse a bad path before the work starts."""
        if html and not self.is_folder:
            raise OptionError("--html adds a page to a folder; give --output a folder's name")
        if not self.stream:
            self._destination(ending)

    def deliver(self, fit: Fit, ending: str, files: Mapping[str, bytes]) -> None:
        report = as_dict(fit.report)
        summary = None
        destination = None
        if self.stream:
            rows = Rows("X", fit.shape, Reconstruction(fit), fit.row_labels, fit.column_labels)
            self.stream.write(rows, format_like(report["input"]["format"]))
        else:
            destination = self._destination(ending)
            report = write_result(fit, destination, self.format, files)
            summarise = terminal.approximation if isinstance(fit, Result) else terminal.parts
            summary = summarise(report)
        discard_checkpoint(self.settings, fit.converged)
        conclude(report, summary, self.writing, destination)

    def _destination(self, ending: str) -> ResultDestination:
        path = self.writing.output or default_name(
            self.path, ending + (".h5" if not self.is_folder else "")
        )
        return ResultDestination(path, self.is_folder, self.writing.force, self.keep)
