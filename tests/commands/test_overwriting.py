"""A result appears whole or not at all, and never at the cost of anything else."""

import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.command import SAMPLES, nlrm, refusal, start, wait_for, with_files_up_to
from support.matrices import counts, distance, planted, product

from nlrm_cli import approximate, load_result, save_result
from nlrm_cli.host import system

COUNTS = SAMPLES / "counts.csv"


FITS = "approximate", "parts --refits 0 --starts 1"
WRITERS = [
    *(f"reconstruct fit -o x.{ending}" for ending in ("h5ad", "hdr", "tif", "xlsx", "parquet")),
    "reconstruct fit -o x/",
    "report fit -o x",
    "report fit -o x.html",
]


def contents():
    """Of every file that is not hidden."""
    files = (path for path in Path().rglob("*") if path.is_file() and path.parts[0][0] != ".")
    return {str(path): path.read_bytes() for path in files}


def listing(folder="."):
    return sorted(path.name for path in Path(folder).iterdir())


@pytest.mark.parametrize("output", ["out", "out.h5"])
def test_a_rerun_replaces_the_earlier_result(output):
    for rank in 2, 3:
        nlrm("approximate", COUNTS, "-r", rank, "-o", output)
    assert (load_result(output).rank, listing()) == (3, [output])


def test_a_rerun_in_another_layout_leaves_no_stale_file():
    nlrm("approximate", COUNTS, "-r", 2, "-o", "out", "--format", "npy")
    nlrm("approximate", COUNTS, "-r", 2, "-o", "out")
    assert listing("out") == ["U.csv", "Vt.csv", "report.json", "s.csv"]


@pytest.mark.parametrize(("command", "factor"), list(zip(FITS, "UW", strict=True)))
def test_a_rerun_that_is_killed_while_writing_loses_nothing(command, factor):
    np.save("a.npy", planted(150_000, 8, 6))
    nlrm("approximate", "a.npy", "-r", 1, "-o", "out")
    process = start(
        *command.split(), "a.npy", "-r", 4, "--tol", 0.1, "-o", "out", "--format", "csv"
    )
    wait_for(lambda: any(Path().glob(f".*/**/{factor}.csv")), process)
    process.kill()
    process.communicate()
    assert np.load("out/s.npy").shape == (1,)
    assert (load_result("out").rank, listing()) == (1, ["a.npy", "out"])


@pytest.mark.parametrize("command", FITS)
@pytest.mark.parametrize("output", ["out", "out.h5"])
def test_a_rerun_that_runs_out_of_room_loses_nothing(command, output):
    save_result(approximate(counts(), 2), output)
    message = refusal(*command.split(), COUNTS, "-r", 12, "-o", output, **with_files_up_to(8000))
    assert "cannot be written" in message
    assert (load_result(output).rank, listing()) == (2, [output])


@pytest.mark.parametrize("output", ["out", "out.h5"])
def test_runs_with_the_same_output_at_once_leave_one_whole_result(output):
    np.save("a.npy", a := planted(20_000, 8, 6))
    jobs = [(*FITS[rank % 2].split(), "a.npy", "-r", rank) for rank in range(1, 5)]
    runs = [start(*job, "-o", output, "-q") for job in jobs]
    assert [(run.communicate(), run.returncode) for run in runs] == [((b"", b""), 0)] * 4
    result = load_result(output)
    assert distance(a, product(result)) == pytest.approx(result.relative_residual)
    assert listing() == ["a.npy", output]


def test_where_folders_cannot_be_swapped_a_failure_puts_the_earlier_one_back(monkeypatch):
    def fail_on_the_draft(path, target, rename=Path.rename):
        if (path / "s.npy").exists() and len(np.load(path / "s.npy")) == 3:
            raise KeyboardInterrupt
        return rename(path, target)

    monkeypatch.setattr(system, "exchange", lambda first, second: False)
    for rank in 1, 2:
        save_result(approximate(counts(), rank), "out")
    monkeypatch.setattr(Path, "rename", fail_on_the_draft)
    with pytest.raises(KeyboardInterrupt):
        save_result(approximate(counts(), 3), "out")
    assert (load_result("out").rank, listing()) == (2, ["out"])


def test_other_peoples_files_need_force_and_outlive_it():
    nlrm("approximate", COUNTS, "-r", 2, "-o", "out")
    Path("out/notes.txt").write_text("mine")
    Path("theirs.h5").write_text("mine")
    for output in "out", "theirs.h5":
        assert "--force" in refusal("approximate", COUNTS, "-r", 3, "-o", output)
    assert Path("theirs.h5").read_text() == "mine"
    for output in "out", "theirs.h5":
        nlrm("approximate", COUNTS, "-r", 3, "-o", output, "--force")
        assert load_result(output).rank == 3
    assert Path("out/notes.txt").read_text() == "mine"


def test_only_a_result_takes_the_place_of_a_result():
    for output in "out", "out.h5":
        nlrm("approximate", COUNTS, "-r", 2, "-o", output)
    assert "--force" in refusal("spectrum", COUNTS, "-o", "out")
    assert "--force" in refusal("reconstruct", "out", "-o", "out.h5")
    assert load_result("out").rank == load_result("out.h5").rank == 2


def test_a_name_that_promises_something_else_is_refused():
    for more in ("out.xlsx",), ("out.h5ad", "--format", "h5"):
        assert "nlrm reconstruct" in refusal("approximate", "gone.csv", "-r", 2, "-o", *more)
    assert "would be a folder" in refusal("spectrum", "gone.csv", "-o", "out.png")
    assert "would be one file" in refusal("transform", "gone", "gone.csv", "-o", "images/")
    assert "does not write .loom" in refusal("reconstruct", "gone", "-o", "x.loom", code=2)


def test_not_even_force_replaces_the_input():
    Path("data").mkdir()
    shutil.copy(COUNTS, "data/a.csv")
    Path("link").symlink_to("data")
    nlrm("approximate", COUNTS, "-r", 2, "-o", "out")
    for arguments in (
        "approximate data/a.csv -r 2 -o link",
        "transform out data/a.csv -o link/a.csv",
        "reconstruct out -o out/U.csv",
        "spectrum out -o out",
    ):
        assert "would replace" in refusal(*arguments.split(), "--force")
    assert Path("data/a.csv").read_bytes() == COUNTS.read_bytes()


@pytest.mark.parametrize("line", WRITERS)
def test_each_writer_outlives_two_at_once_a_full_disk_and_a_kill(line):
    save_result(approximate(planted(2500, 3, 2).reshape(50, 50, 3), 2), "fit")
    runs = [start(*line.split(), "-q") for _ in range(2)]
    assert [(run.communicate(), run.returncode) for run in runs] == [((b"", b""), 0)] * 2
    before = contents()
    names = listing()
    assert len(before) > len(listing("fit"))

    assert "cannot be written" in refusal(*line.split(), **with_files_up_to(8000))
    assert (contents(), listing()) == (before, names)

    # Past the size limit the kernel sends a signal that Python ignores, and this lets it kill.
    killable = (
        "import signal; signal.signal(signal.SIGXFSZ, signal.SIG_DFL); "
        "from nlrm.__main__ import main; main()"
    )
    killed = subprocess.run(
        [sys.executable, "-c", killable, *line.split()], **with_files_up_to(8000)
    )
    assert (killed.returncode, contents()) == (-signal.SIGXFSZ, before)
    nlrm(*line.split())
    assert listing() == names
