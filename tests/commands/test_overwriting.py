"""A result appears whole or not at all, and never at the cost of anything else."""

import resource
import shutil
from pathlib import Path

import numpy as np
import pytest
from support.command import SAMPLES, nlrm, refusal, start, wait_for
from support.matrices import assert_promises, counts, planted

from nlrm_cli import approximate, atomic, load_result, save_result

COUNTS = SAMPLES / "counts.csv"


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


def test_a_rerun_that_is_killed_while_writing_loses_nothing():
    np.save("a.npy", planted(150_000, 8, 6))
    nlrm("approximate", "a.npy", "-r", 1, "-o", "out")
    process = start("approximate", "a.npy", "-r", 6, "-o", "out", "--format", "csv")
    wait_for(lambda: any(Path().glob(".out*/new/U.csv")), process)
    process.kill()
    process.communicate()
    assert np.load("out/s.npy").shape == (1,)
    assert (load_result("out").rank, listing()) == (1, ["a.npy", "out"])


@pytest.mark.parametrize("output", ["out", "out.h5"])
def test_a_rerun_that_runs_out_of_room_loses_nothing(output):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))

    nlrm("approximate", COUNTS, "-r", 2, "-o", output)
    message = refusal("approximate", COUNTS, "-r", 30, "-o", output, preexec_fn=limit_files)
    assert "cannot be written" in message
    assert (load_result(output).rank, listing()) == (2, [output])


@pytest.mark.parametrize("output", ["out", "out.h5"])
def test_runs_with_the_same_output_at_once_leave_one_whole_result(output):
    np.save("a.npy", a := planted(20_000, 8, 6))
    runs = [start("approximate", "a.npy", "-r", rank, "-o", output, "-q") for rank in range(1, 5)]
    assert [(run.communicate(), run.returncode) for run in runs] == [((b"", b""), 0)] * 4
    result = load_result(output)
    assert_promises(a, result, result.rank)
    assert listing() == ["a.npy", output]


def test_where_folders_cannot_be_swapped_a_failure_puts_the_earlier_one_back(monkeypatch):
    def fail_on_the_draft(path, target, rename=Path.rename):
        if path.name == "new":
            raise KeyboardInterrupt
        return rename(path, target)

    monkeypatch.setattr(atomic, "_exchange", lambda first, second: False)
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
    assert "would be a folder" in refusal("approximate", COUNTS, "-r", 2, "-o", "out.xlsx")
    assert "would be one file" in refusal("reconstruct", "out", "-o", "images/")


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
