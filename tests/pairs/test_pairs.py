"""Every pair of options gives a clear refusal, or an answer that keeps its promises."""

import re
from contextlib import chdir
from functools import cache
from typing import NamedTuple

import pytest
from support import pair_promises as promises
from support.command import nlrm, refusal
from support.covering import covering_rows
from support.inline_cluster import inline_cluster
from support.pair_jobs import CALLS, Job, is_valid, levels_of

from nlrm_cli.options.combinations import CONFLICTS, first_conflict


class Fault(NamedTuple):
    """A promise that is known to be broken where a condition holds, as in a run of `parts`."""

    cause: str
    promise: object
    condition: object
    example: dict


FAULTS = [
    Fault(
        "transform and the fit guess in different ways what a sample's holes add to its total",
        promises.transform,
        lambda job: (job.normalize or job.normalize_to) and job.missing == "fit",
        {"normalize": True, "missing": "fit"},
    ),
]


@cache
def rows_for(command):
    """The valid rows, and a row for each pair that cannot be in one."""
    return covering_rows(
        levels_of(command), is_valid, ["input", "rank", "known", "target_residual"]
    )


def usual_row(command):
    return {name: values[0] for name, values in levels_of(command).items()}


def check(job, only=None, may_refuse=False):
    job.write_files()
    print("nlrm", *job.arguments())
    with inline_cluster():
        done = nlrm(*job.arguments(), code=range(4))
    if may_refuse and done.returncode in (1, 2):
        assert re.fullmatch(r"nlrm: error: [^\n]+; [^\n]+\n", done.stderr)
        return
    stops_early = job.max_iter < 10 or job.time_limit
    assert done.returncode == 0 or (done.returncode == 3 and stops_early), done.stderr
    assert re.fullmatch(r"(nlrm: warning: [^\n]+\n)*", done.stderr)
    broken = [f.promise for f in FAULTS if f.condition(job)]
    kept = [promise for promise in promises.PROMISES[job.command] if promise not in broken]
    answer = promises.Written(job)
    for promise in [only] if only else kept:
        promise(answer)


@pytest.mark.parametrize(
    ("command", "number"),
    [(command, number) for command in CALLS for number in range(len(rows_for(command)[0]))],
)
def test_options_that_combine_keep_every_promise(command, number):
    check(Job(command, rows_for(command)[0][number]))


@pytest.mark.parametrize(
    "fault",
    [
        pytest.param(
            fault, marks=pytest.mark.xfail(reason=fault.cause, raises=AssertionError, strict=True)
        )
        for fault in FAULTS
    ],
)
def test_a_promise_with_a_known_fault(fault):
    check(Job("parts", usual_row("parts") | fault.example), only=fault.promise)


@pytest.mark.parametrize("command", CALLS)
def test_options_that_do_not_combine_are_refused_for_the_tables_reason(command):
    rows = [*rows_for(command)[1], usual_row(command) | {"row_labels": False, "label_columns": 1}]
    if command == "parts":
        rows += [row | {"known": "whole.npy"} for row in rows if row["rank"] is None]
        rows.append(usual_row(command) | {"rank": 0})
    rules = set()
    for row in rows:
        if rule := first_conflict(row):
            message = refusal(*Job(command, row).arguments(), code=2)
            assert message == f"nlrm: error: {rule.message.format_map(row)}\n"
            rules.add(rule)
    assert rules == {rule for rule in CONFLICTS if rule.applies_to(usual_row(command))}


@pytest.mark.parametrize("command", CALLS)
def test_options_that_do_not_suit_the_input_are_refused_or_do_no_harm(command, tmp_path):
    for number, row in enumerate(rows_for(command)[1]):
        if not first_conflict(row):
            (folder := tmp_path / str(number)).mkdir()
            with chdir(folder):
                check(Job(command, row), may_refuse=True)
