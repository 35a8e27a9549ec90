"""A place for output: checked before the work, written whole, and never at another's expense."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from nlrm_cli.errors import OutputError
from nlrm_cli.formats import ownership
from nlrm_cli.host.atomic import home_of, replacing_files, replacing_folder, settled
from nlrm_cli.options.settings import Location
from nlrm_cli.result import Report
from nlrm_cli.saved.matrices import promises_a_file
from nlrm_cli.table.labels import first_few


def report_json(report: Mapping[str, Any]) -> str:
    return json.dumps(report, indent=2, allow_nan=False) + "\n"


class Destination:
    replaces_results = False

    def __init__(
        self, path: Location, is_folder: bool, force: bool, keep: Iterable[Location | None] = ()
    ) -> None:
        """Check the place.

        `keep` are the inputs and the checkpoint, which not even `force` may replace.
        """
        self.name = os.fspath(path)
        self.is_folder = is_folder
        self.force = force
        self.path = Path(os.path.realpath(path))
        if is_folder and promises_a_file(self.name):
            raise self._refusal("this would be a folder; give --output a name without that ending")
        if not is_folder and self.name.endswith(("/", os.sep)):
            raise self._refusal("this would be one file; give --output a file's name")
        for other in keep:
            if other not in (None, "-") and self._holds(Path(os.path.realpath(str(other)))):
                raise self._refusal(f"writing here would replace {other}; choose another --output")
        if self._holds(Path.cwd()):
            raise self._refusal(
                "this is the current folder, or holds it; name a new one in --output"
            )
        with self._failures():
            if not self.path.parent.is_dir():
                raise self._refusal("the folder that it is in does not exist; create that first")
            tempfile.TemporaryFile(dir=home_of(self.path)).close()
            with settled(self.path):
                self._check_replaceable()

    @contextmanager
    def file(self) -> Iterator[Path]:
        with self.files() as (draft,):
            yield draft

    @contextmanager
    def files(self, *companions: "Destination") -> Iterator[list[Path]]:
        """Yield drafts of the companions and then of this file, which appear together."""
        group = [*companions, self]

        def check() -> None:
            for destination in group:
                destination._check_replaceable()

        with self._failures(), replacing_files([member.path for member in group], check) as drafts:
            yield drafts
            for draft, destination in zip(drafts, group, strict=True):
                ownership.mark_as_own(draft, destination.path)

    def write(self, report: Report, files: Mapping[str, bytes]) -> None:
        with self.folder(report, files):
            pass

    @contextmanager
    def folder(self, report: Report, files: Mapping[str, bytes]) -> Iterator[Path]:
        """Yield a draft to fill, and add `report.json` with the list of files that marks them as
        ours.
        """
        with self._failures(), replacing_folder(self.path, self._prepare) as draft:
            for name, content in files.items():
                (draft / name).write_bytes(content)
            yield draft
            names = (
                path.relative_to(draft).as_posix() for path in draft.rglob("*") if path.is_file()
            )
            report["files"] = sorted([*names, ownership.REPORT_FILE])
            (draft / ownership.REPORT_FILE).write_text(report_json(report), encoding="utf-8")

    def _holds(self, other: Path) -> bool:
        if other.exists() and self.path.exists() and other.samefile(self.path):
            return True
        return other.is_relative_to(self.path)

    def _check_replaceable(self) -> None:
        if not self.path.exists():
            return
        if not (self.path.is_dir() if self.is_folder else self.path.is_file()):
            wanted = "folder" if self.is_folder else "plain file"
            raise self._refusal(f"it exists and is not a {wanted}; choose another --output")
        if self.force:
            return
        if not self.replaces_results and ownership.holds_factors(self.path):
            raise self._refusal("it holds a result's factors; choose another --output, or --force")
        if not self.is_folder:
            # An empty file, as mktemp and flock leave, has nothing to lose.
            if self.path.stat().st_size and not ownership.is_own_file(self.path):
                raise self._refusal(
                    "nlrm did not write this file; choose another --output, or --force"
                )
        elif foreign := [
            name
            for name in ownership.foreign_paths(self.path)
            if not ownership.is_harmless(self.path / name)
        ]:
            raise self._refusal(
                f"it holds files that nlrm did not write ({first_few(foreign, 3)}); choose another "
                "--output, or use --force, which replaces only those whose names nlrm needs"
            )

    def _prepare(self, draft: Path, moves_in: bool) -> list[str]:
        """Get ready for the swap, and return the earlier output's files that have to be removed."""
        self._check_replaceable()
        if not moves_in:
            self._carry_over(draft)
            return []
        present = {
            path.relative_to(self.path).as_posix()
            for path in self.path.rglob("*")
            if path.is_file()
        }
        return [
            name
            for name in present & (ownership.listed_files(self.path) or set())
            if not (draft / name).exists()
        ]

    def _carry_over(self, draft: Path) -> None:
        """Put other people's files into the new folder too, so that the swap loses none."""
        for name in ownership.foreign_paths(self.path) if self.path.exists() else []:
            old = self.path / name
            new = draft / name
            if os.path.lexists(new):
                continue
            new.parent.mkdir(parents=True, exist_ok=True)
            if old.is_dir() and not old.is_symlink():
                new.mkdir()
                shutil.copymode(old, new)
                continue
            try:
                os.link(old, new, follow_symlinks=False)
            except (OSError, NotImplementedError):
                shutil.copy2(old, new, follow_symlinks=False)

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno else str(error).partition("\n")[0]
            raise self._refusal(f"cannot be written ({reason}); choose another --output") from None

    def _refusal(self, reason: str) -> OutputError:
        return OutputError(f"{self.name}: {reason}")


class ResultDestination(Destination):
    """Only a result may take the place of a result."""

    replaces_results = True
