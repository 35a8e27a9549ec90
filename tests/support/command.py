"""Run the real command, as a shell or cron would."""

import io
import json
import os
import re
import resource
import subprocess
import sys
import time
import warnings
from functools import cache
from pathlib import Path
from unittest import mock

from nlrm_cli.commands.main import run

ROOT = Path(__file__).parents[2]
SAMPLES = ROOT / "sample_data"
NLRM = [sys.executable, "-m", "nlrm_cli"]


def environment(**extra):
    """Unbuffered output would hide what a closed pipe does."""
    kept = {k: v for k, v in os.environ.items() if k not in ("PYTHONUNBUFFERED", "NO_COLOR")}
    return kept | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{kept['PATH']}"} | extra


def with_files_up_to(size, **extra):
    """Arguments for a process whose disk is all but full. Python would cut its own caches short."""
    return {
        "preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)),
        "env": environment(PYTHONDONTWRITEBYTECODE="1", **extra),
    }


def start(*arguments, **popen):
    popen = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "env": environment()} | popen
    return subprocess.Popen([*NLRM, *map(str, arguments)], **popen)


def nlrm(*arguments, code=0, text=True, **popen):
    """In a process of its own only where `popen` asks for something of the process."""
    arguments = list(map(str, arguments))
    if popen:
        popen = {"env": environment(), "timeout": 300} | popen
        done = subprocess.run([*NLRM, *arguments], capture_output=True, text=text, **popen)
    else:
        done = _in_this_process(arguments, text)
    codes = (1, 2) if code is None else code if isinstance(code, range) else (code,)
    assert done.returncode in codes, done.stderr
    return done


def _in_this_process(arguments, text):
    streams = [io.TextIOWrapper(io.BytesIO(), "utf-8", "backslashreplace") for _ in range(3)]
    names = dict(zip(("stdin", "stdout", "stderr"), streams, strict=True))
    with mock.patch.multiple(sys, argv=["nlrm", *arguments], **names), warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # which a user would see on standard error
        code = run(arguments)
    printed = [stream.detach().getvalue() for stream in streams[1:]]
    return subprocess.CompletedProcess(
        arguments, code, *(x.decode() if text else x for x in printed)
    )


def report_of(*arguments, **options):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(nlrm(*arguments, "--json", **options).stdout, parse_constant=refuse)


def refusal(*arguments, code=1, **popen):
    """The message, once it is known to be one line that names only real options."""
    done = nlrm(*arguments, code=code, **popen)
    assert done.stdout == ""
    assert re.fullmatch(r"nlrm: error: [^\n]+\n", done.stderr), done.stderr
    given = {str(argument) for argument in arguments}
    assert set(re.findall(r"--[a-z][-a-z\d]*", done.stderr)) <= all_options() | given
    return done.stderr


def shell(script, code=0, **extra):
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        capture_output=True,
        text=True,
        env=environment(**extra),
        timeout=600,
    )
    assert done.returncode == code, f"{script}\n{done.stderr}"
    return done


def wait_for(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.002)


@cache
def all_options():
    import typer

    from nlrm_cli.commands.app import build_app

    commands = typer.main.get_command(build_app()).commands.values()
    names = (name for c in commands for p in c.params for name in (*p.opts, *p.secondary_opts))
    return {"--help", "--help-all", *names}
