import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from support.command import ROOT, nlrm, report_of, start, wait_for
from support.matrices import assert_promises, counts, digits

from nlrm_cli import InputError, approximate, load_result, read_matrix

STORED = ROOT / "tests" / "stored" / "v1"
SLOW_JOB = ("approximate", "a.npy", "-r", 20, "--tol", 1e-7)


@pytest.mark.parametrize(
    ("stop", "code"), [(signal.SIGKILL, -9), (signal.SIGTERM, 143), (signal.SIGINT, 130)]
)
def test_a_stopped_command_resumes_to_the_same_bytes(stop, code):
    np.save("a.npy", digits())
    nlrm(*SLOW_JOB, "-o", "undisturbed")
    process = start(*SLOW_JOB, "--checkpoint", "state", "-o", "resumed")
    wait_for(Path("state").exists, process)
    process.send_signal(stop)
    assert process.communicate() == (b"", b"")
    assert process.returncode == code
    assert not Path("resumed").exists()

    assert report_of(*SLOW_JOB, "--checkpoint", "state", "-o", "resumed")["resumed_at"] >= 1
    for name in "U.npy", "s.npy", "Vt.npy":
        assert Path("resumed", name).read_bytes() == Path("undisturbed", name).read_bytes()
    assert sorted(path.name for path in Path().iterdir()) == ["a.npy", "resumed", "undisturbed"]


@pytest.mark.parametrize("method", ["tangent", "alternating"])
def test_an_interrupt_saves_the_latest_iteration(method):
    def interrupt(moment):
        if moment.iteration == 9:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        approximate(counts(), 5, method=method, checkpoint="state", progress=interrupt)
    resumed = approximate(counts(), 5, method=method, checkpoint="state")
    assert resumed.report["resumed_at"] == 8
    assert (resumed.U == approximate(counts(), 5, method=method).U).all()


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"a": counts()[::-1]}, "other data"),
        ({"a": counts() * 2}, "other data"),
        ({"rank": 4}, "--rank 5, not 4"),
        ({"tol": 1e-3}, "--tol"),
        ({"method": "alternating"}, "--method"),
    ],
)
def test_a_checkpoint_of_another_job_is_refused_and_kept(change, named):
    job = {"a": counts(), "rank": 5, "checkpoint": "state"}
    approximate(**job, max_iter=3)
    saved = Path("state").read_bytes()
    with pytest.raises(InputError, match=named):
        approximate(**job | change)
    assert Path("state").read_bytes() == saved


@pytest.mark.parametrize("budgets", [(None, "200K"), ("200K", None)])
@pytest.mark.parametrize("a", [counts(100, 300), np.asfortranarray(counts(170, 170))])
def test_a_run_resumes_under_another_memory_budget(a, budgets):
    np.save("a.npy", a)
    approximate(read_matrix("a.npy"), 4, checkpoint="state", memory=budgets[0], max_iter=10)
    with pytest.raises(InputError, match="other data"):
        approximate(a.T, 4, checkpoint="state")
    result = approximate(read_matrix("a.npy"), 4, checkpoint="state", memory=budgets[1])
    assert result.report["resumed_at"] == 10
    expected = approximate(a, 4).relative_residual
    assert assert_promises(a, result, 4) == pytest.approx(expected, rel=1e-4)


def test_a_foreign_damaged_or_newer_file_is_refused():
    approximate(counts(), 5, checkpoint="state", max_iter=3)
    Path("cut").write_bytes(Path("state").read_bytes()[:-300])
    Path("notes").write_text("mine")
    np.savez("newer", nlrm_checkpoint=json.dumps({"version": 2}))
    for name, reason in ("cut", "damaged"), ("notes", "not an nlrm"), ("newer.npz", "newer nlrm"):
        with pytest.raises(InputError, match=reason):
            approximate(counts(), 5, checkpoint=name)
    assert Path("notes").read_text() == "mine"


@pytest.mark.parametrize("method", ["tangent", "alternating"])
def test_a_checkpoint_of_format_one_still_resumes(method):
    shutil.copy(STORED / f"{method}.checkpoint", "state")
    table = read_matrix(STORED / "input.csv")
    result = approximate(table, 3, method=method, checkpoint="state")
    assert result.report["resumed_at"] == 5
    expected = load_result(STORED / "npy").relative_residual
    assert assert_promises(table.data, result, 3) == pytest.approx(expected, rel=0.02)
