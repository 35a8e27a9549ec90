"""With nobody watching, a run never lies, jams or loses a result."""

import errno
import fcntl
import json
import os
import re
import shutil
import threading
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.command import ROOT, SAMPLES, nlrm, shell, start, with_files_up_to
from support.matrices import assert_promises, counts, planted, rng
from threadpoolctl import threadpool_info, threadpool_limits

from nlrm_cli import (
    InputError,
    approximate,
    cross_validate,
    load_result,
    parts,
    read_matrix,
    save_result,
    spectrum,
)
from nlrm_cli.host import machine, system

COUNTS = SAMPLES / "counts.csv"


@pytest.mark.parametrize("job", [approximate, parts, spectrum])
@pytest.mark.parametrize("change", [os.replace, shutil.copyfile])
@pytest.mark.parametrize("ending", ["npy", "h5"])
def test_an_input_that_changes_under_a_run_is_an_error(ending, change, job):
    for name, seed in ("a", 1), ("new", 2):
        np.save(f"{name}.npy", counts(200, 40, seed))
        with h5py.File(f"{name}.h5", "w") as file:
            file["X"] = counts(200, 40, seed)
    changes = [change]

    def meddle(moment):
        if moment.iteration and changes:
            changes.pop()(f"new.{ending}", f"a.{ending}")

    with pytest.raises(InputError, match=f"a.{ending}: .*changed"):
        job(read_matrix(f"a.{ending}"), 3, memory="50K", progress=meddle)


@pytest.mark.parametrize(
    "line",
    ["approximate a.npy -r 2 -o -", "parts a.npy -r 2 --refits 0 -o -", "inspect a.npy --json"],
)
def test_output_that_is_cut_short_is_an_error_even_when_unbuffered(line):
    np.save("a.npy", counts())
    with open("told", "wb") as file:
        process = start(*line.split(), stdout=file, **with_files_up_to(300, PYTHONUNBUFFERED="1"))
    assert process.communicate()[1].count(b"\n") == 1 and process.returncode == 1


@pytest.mark.parametrize(
    ("ending", "code"),
    [
        ("-q -o out >&-", 0),
        ("-o - >&-", 1),
        ("--json -o out >&-", 1),
        ("-o out 2>&-", 0),
        ("-o out <&-", 0),
        ("--max-iter 1 -o out 2>/dev/full", 3),
    ],
)
def test_closed_and_full_streams_give_the_right_exit_code(ending, code):
    done = shell(f"nlrm approximate {COUNTS} -r 3 {ending}", code=code)
    assert done.stderr.count("\n") == (code == 1)
    assert "-o out" not in ending or load_result("out").rank == 3


def test_with_standard_error_closed_no_warning_lands_in_the_json():
    done = shell(f"nlrm approximate {SAMPLES}/digits.npy -r 5 --max-iter 1 --json 2>&-", code=3)
    assert json.loads(done.stdout)["stop_reason"] == "max_iter"


def test_a_lock_on_the_outputs_folder_holds_nothing_up():
    os.mkdir("results")
    fcntl.flock(descriptor := os.open("results", os.O_RDONLY), fcntl.LOCK_EX)
    nlrm("approximate", COUNTS, "-r", 2, "-o", "results/x", timeout=40)
    os.close(descriptor)
    assert load_result("results/x").rank == 2


def test_flock_may_hold_the_very_file_that_is_written_or_read():
    shell(f"flock fit.h5 nlrm approximate {COUNTS} -r 2 -o fit.h5")
    printed = shell("flock fit.h5 nlrm reconstruct fit.h5 -o /dev/stdout").stdout
    assert printed == nlrm("reconstruct", "fit.h5").stdout
    with open("fit.h5") as locked:
        fcntl.flock(locked, fcntl.LOCK_EX)
        assert "another program" in nlrm("reconstruct", "fit.h5", code=1).stderr


def test_a_change_in_the_file_behind_a_virtual_dataset_is_an_error():
    layout = h5py.VirtualLayout((60, 40), "f8")
    layout[:] = h5py.VirtualSource("behind.h5", "a", (60, 40))
    with h5py.File("behind.h5", "w") as behind, h5py.File("a.h5", "w") as file:
        behind["a"] = counts()
        file.create_virtual_dataset("a", layout)
    table = read_matrix("a.h5", follow_links=True)
    with h5py.File("behind.h5", "w") as behind:
        behind["a"] = counts(seed=1)
        behind["b"] = 0
    with pytest.raises(InputError, match=r"behind\.h5: it changed"):
        approximate(table, 2)


@pytest.mark.parametrize("path", ["out", "out.h5"])
def test_a_file_system_without_locks_or_attributes_works(path, monkeypatch):
    def unsupported(*arguments, **options):
        raise OSError(errno.ENOTSUP, "Operation not supported")

    for module, name in (fcntl, "flock"), (os, "setxattr"), (os, "getxattr"), (os, "link"):
        monkeypatch.setattr(module, name, unsupported)
    for rank in 1, 2:
        save_result(approximate(counts(), rank), path)
    assert load_result(path).rank == 2


def test_a_mount_point_is_filled_in_place(monkeypatch):
    os.mkdir("volume")
    folder = os.stat("volume").st_ino
    monkeypatch.setattr(system, "is_mount_point", lambda path: path.name == "volume")
    for rank, format in (1, "csv"), (2, "npy"):
        save_result(approximate(counts(), rank), "volume", format=format)
    assert (os.stat("volume").st_ino, load_result("volume").rank) == (folder, 2)
    assert sorted(os.listdir("volume")) == ["U.npy", "Vt.npy", "report.json", "s.npy"]


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "3:cpu,cpuacct:/job",
            {
                "cpu,cpuacct/job/cpu.cfs_quota_us": "250000",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
            },
        ),
        (
            "0::/jobs/nightly",
            {"jobs/cpu.max": "300000 100000", "jobs/nightly/cpu.max": "max 100000"},
        ),
    ],
)
def test_a_containers_quota_of_cores_is_seen(membership, files, monkeypatch):
    files = {f"/sys/fs/cgroup/{name}": text for name, text in files.items()} | {
        "/proc/self/cgroup": membership
    }
    monkeypatch.setattr(system, "read_text", lambda path: files.get(str(path), ""))
    monkeypatch.setattr(system, "allowed_cores", lambda: 64)
    assert machine.available_cores() == 3


def test_calls_that_overlap_give_blas_its_threads_back():
    began = threading.Event()
    may_end = threading.Event()

    def hold(moment):
        began.set()
        may_end.wait(30)

    def end_the_other(moment):
        may_end.set()
        other.join()

    other = threading.Thread(target=lambda: approximate(counts(), 2, progress=hold))
    with threadpool_limits(2, "blas"):
        other.start()
        began.wait(30)
        approximate(counts(), 2, progress=end_the_other)
        assert {
            pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
        } == {2}


def test_an_option_that_cannot_apply_is_warned_of():
    assert (
        "method has no effect"
        in cross_validate(counts(), method="alternating").report["warnings"][0]
    )
    assert "tol" in spectrum(approximate(counts(), 4), tol=0.1).report["warnings"][0]
    usual = cross_validate(counts()).held_out_residuals
    assert not np.array_equal(cross_validate(counts(), max_iter=1).held_out_residuals, usual)


def test_a_column_of_totals_is_not_taken_for_the_rank():
    a = planted(200, 20, 3) + 0.02 * rng().random((200, 20))
    assert spectrum(np.column_stack([a, a.sum(axis=1)])).suggested_rank == 3


def test_the_cron_line_of_the_manual_over_several_nights():
    manual = (ROOT / "docs" / "pipelines.md").read_text(encoding="utf-8")
    line = re.search(r"^30 2 \* \* \* cd \S+ && (.*)$", manual, re.M)[1].replace(
        "/opt/nlrm/bin/", ""
    )

    def night(seed, more="", code=0):
        np.save("today.npy", a := counts(200, 60, seed))
        done = shell(line + more, code=code)
        assert_promises(a, result := load_result("latest"), 20)
        assert done.stdout == "" and Path("state").exists() == (code == 3)
        return result.report["resumed_at"], done.stderr

    assert night(1) == (None, "")
    assert "--max-iter" in night(2, " --max-iter 2", code=3)[1]
    assert night(2) == (2, "")
    night(3, " --max-iter 2", code=3)
    assert night(4) == (None, "")
    night(5, " --max-iter 2", code=3)
    Path("state").write_bytes(Path("state").read_bytes()[:500])
    assert night(5) == (None, "")


def test_our_own_later_output_and_a_lock_do_not_jam_the_next_night():
    os.mkdir("night")
    for _ in range(2):
        shell(
            f"flock night/.lock nlrm approximate {COUNTS} -r 2 -o night; "
            "nlrm reconstruct night -o night/x.csv"
        )
    assert {".lock", "U.csv", "x.csv"} < set(os.listdir("night"))
