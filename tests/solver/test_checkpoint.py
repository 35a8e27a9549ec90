import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from support.command import ROOT, nlrm, report_of, start, wait_for
from support.matrices import (
    assert_model_promises,
    assert_promises,
    counts,
    digits,
    distance,
    planted,
    product,
    svd_distance,
)

from nlrm_cli import approximate, load_result, read_matrix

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


@pytest.mark.parametrize("model", [{}, {"method": "alternating"}, {"loss": "kl"}, {"loss": "l1"}])
def test_an_interrupt_saves_the_latest_iteration(model):
    def interrupt(moment):
        if moment.iteration == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        approximate(counts(), 5, **model, checkpoint="state", progress=interrupt)
    resumed = approximate(counts(), 5, **model, checkpoint="state")
    assert resumed.report["resumed_at"] == 3
    assert (resumed.U == approximate(counts(), 5, **model).U).all()


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"a": counts()[::-1]}, "other data"),
        ({"a": counts() * 2}, "other data"),
        ({"rank": 4}, "--rank 5, not 4"),
        ({"tol": 1e-3}, "--tol"),
        ({"method": "alternating"}, "--method"),
        ({"loss": "kl"}, "--loss"),
        ({"scale": "rows"}, "other data"),
        ({"weights": 1 + counts()}, "other data"),
    ],
)
def test_a_checkpoint_of_another_job_is_warned_of_and_changes_nothing(change, named):
    job = {"a": counts(), "rank": 5}
    approximate(**job, max_iter=3, checkpoint="state")
    result = approximate(**job | change, checkpoint="state")
    assert named in result.warnings[0] and result.report["resumed_at"] is None
    assert (result.U == approximate(**job | change).U).all()


@pytest.mark.parametrize("budgets", [(None, "200K"), ("200K", None)])
@pytest.mark.parametrize("a", [counts(100, 300), np.asfortranarray(counts(170, 170))])
def test_a_run_resumes_under_another_memory_budget(a, budgets):
    np.save("a.npy", a)
    approximate(read_matrix("a.npy"), 4, checkpoint="state", memory=budgets[0], max_iter=3)
    shutil.copy("state", "copy")
    assert "other data" in approximate(a.T, 4, checkpoint="copy").warnings[0]
    result = approximate(read_matrix("a.npy"), 4, checkpoint="state", memory=budgets[1])
    assert result.report["resumed_at"] == 3
    expected = approximate(a, 4).relative_residual
    assert assert_promises(a, result, 4) == pytest.approx(expected, rel=1e-4)


def test_a_damaged_checkpoint_starts_afresh_wherever_the_damage_is():
    approximate(counts(), 5, checkpoint="state", max_iter=3)
    whole = Path("state").read_bytes()
    expected = approximate(counts(), 5).s
    flips = [
        whole[:at] + bytes([whole[at] ^ 255]) + whole[at + 1 :] for at in range(70, len(whole), 997)
    ]
    for content in whole[:-300], whole[:100], *flips:
        Path("state").write_bytes(content)
        assert (approximate(counts(), 5, checkpoint="state").s == expected).all()
        assert not Path("state").exists()


def test_a_file_that_is_not_our_checkpoint_is_left_alone():
    Path("notes").write_text("mine")
    np.savez("newer", nlrm_checkpoint=json.dumps({"version": 3}))
    for name, reason in ("notes", "not an nlrm"), ("newer.npz", "newer nlrm"):
        before = Path(name).read_bytes()
        assert reason in approximate(counts(), 5, checkpoint=name, max_iter=2).warnings[0]
        assert approximate(counts(), 5, checkpoint=name).converged
        assert Path(name).read_bytes() == before


def test_a_checkpoint_that_cannot_be_written_costs_no_result():
    np.save("a.npy", counts())
    done = nlrm("approximate", "a.npy", "-r", 3, "--checkpoint", "a.npy/state", "-o", "out")
    assert "a.npy/state" in done.stderr and load_result("out").converged


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("active-set", {}),
        ("kl", {"loss": "kl"}),
        ("alternating", {"method": "alternating", "tol": 1e-9}),
    ],
)
def test_a_checkpoint_of_format_two_still_resumes(name, model):
    shutil.copy(STORED.with_name("v2") / f"{name}.checkpoint", "state")
    table = read_matrix(STORED / "input.csv")
    result = approximate(table, 3, checkpoint="state", **model)
    assert result.report["resumed_at"] == 2 and result.converged
    expected = approximate(table, 3, **model).report["loss"]["value"]
    loss = model.get("loss", "frobenius")
    assert assert_model_promises(table.data, result, loss=loss) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("method", ["tangent", "alternating"])
def test_a_checkpoint_of_format_one_still_resumes(method):
    shutil.copy(STORED / f"{method}.checkpoint", "state")
    table = read_matrix(STORED / "input.csv")
    result = approximate(table, 3, method=method, checkpoint="state")
    assert result.report["resumed_at"] == 5
    expected = load_result(STORED / "npy").relative_residual
    assert assert_promises(table.data, result, 3) == pytest.approx(expected, rel=0.02)


def test_a_start_that_was_cut_short_is_finished_by_the_next_run():
    a = planted(700, 600, 5)
    cut = approximate(a, 1, time_limit=1e-6, checkpoint="state")
    assert cut.report["stop_reason"] == "time_limit" or cut.relative_residual == pytest.approx(
        svd_distance(a, 1), rel=1e-4
    )
    resumed = approximate(a, 1, checkpoint="state")
    assert resumed.report["converged"]
    assert distance(a, product(resumed)) == pytest.approx(svd_distance(a, 1), rel=1e-4)
