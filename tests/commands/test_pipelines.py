"""In pipes, under cron and on a terminal."""

import json
import os
import pty
import signal
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from support.command import SAMPLES, environment, nlrm, refusal, shell, start
from support.matrices import counts

COUNTS = SAMPLES / "counts.csv"
ENDLESS_JOB = ("approximate", SAMPLES / "digits.npy", "-r", 20, "--tol", 1e-14, "--max-iter", 10**9)


def test_a_closed_pipe_ends_quietly():
    np.savetxt("a.csv", counts(2000, 30), delimiter=",")
    done = shell("cat a.csv | nlrm approximate - -r 5 -o - | head -1")
    assert done.stderr == ""
    assert len([float(cell) for cell in done.stdout.split(",")]) == 30


@pytest.mark.parametrize("arguments", [("--help",), ("approximate", COUNTS, "-r", 2, "--json")])
def test_a_reader_that_never_reads_ends_it_quietly(arguments):
    reading, writing = os.pipe()
    os.close(reading)
    process = start(*arguments, stdout=writing)
    os.close(writing)
    assert (process.communicate()[1], process.returncode) == (b"", 0)


def test_a_full_standard_output_is_an_error():
    done = shell(f"nlrm approximate {COUNTS} -r 2 -o - > /dev/full", code=1)
    assert done.stderr.count("\n") == 1 and "No space left" in done.stderr


def test_json_can_be_piped():
    done = shell(f"nlrm approximate <(gzip -c {COUNTS}) -r 2 -o out --json | cat", FORCE_COLOR="1")
    assert (json.loads(done.stdout)["input"]["shape"], done.stderr) == ([120, 40], "")


def test_an_empty_pipe_is_refused():
    assert "standard input: it is empty" in refusal("approximate", "-", "-r", 1, input="")


@pytest.mark.parametrize("command", ["approximate", "spectrum", "compare --starts 1", "faces"])
def test_quiet_is_silent_even_in_the_bare_environment_of_cron(command):
    arguments = *command.split(), SAMPLES / "synthetic_faces", "-r", 2, "--html", "-o", "out", "-q"
    done = nlrm(*arguments, env={"PATH": os.defpath, "HOME": "/dev/null", "LC_ALL": "C"})
    assert (done.stdout, done.stderr) == ("", "")
    assert Path("out/report.html").exists()


def on_a_terminal(*arguments, stop=None, **variables):
    """(What standard error showed, standard output, the exit code)"""
    screen, terminal = pty.openpty()
    process = start(*arguments, stderr=terminal, env=environment(TERM="xterm", **variables))
    os.close(terminal)
    shown = b""
    with suppress(OSError):
        while chunk := os.read(screen, 65536):
            shown += chunk
            if stop and b"iteration" in shown:
                process.send_signal(stop)
                stop = None
    os.close(screen)
    return shown.decode(), process.communicate()[0], process.returncode


def test_progress_shows_on_a_terminal_and_leaves_standard_output_alone():
    shown, output, code = on_a_terminal("approximate", COUNTS, "-r", 5, "--json")
    assert "iteration 1, residual" in shown and "\x1b[3" in shown
    assert (json.loads(output)["rank"], code) == (5, 0)
    assert "\x1b[3" not in on_a_terminal("approximate", COUNTS, "-r", 5, NO_COLOR="1")[0]
    assert on_a_terminal("approximate", COUNTS, "-r", 5, "-q") == ("", b"", 0)


@pytest.mark.parametrize(("stop", "expected"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_ends_the_run_cleanly(stop, expected):
    shown, output, code = on_a_terminal(*ENDLESS_JOB, stop=stop)
    assert (output, code) == (b"", expected)
    assert "Traceback" not in shown
    assert shown.rindex("\x1b[?25h") > shown.rindex("\x1b[?25l")  # the cursor is back
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("typed", "offered"), [("nlrm spe", "spectrum"), ("nlrm approximate --che", "--checkpoint")]
)
def test_the_shell_completes_commands_and_options(typed, offered):
    words = {"COMP_WORDS": typed, "COMP_CWORD": str(typed.count(" "))}
    assert nlrm(env=environment(_NLRM_COMPLETE="complete_bash", **words)).stdout.split() == [
        offered
    ]
