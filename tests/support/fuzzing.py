"""Run commands on damaged copies of valid files, in a process with caps on time and memory."""

import json
import os
import random
import re
import shutil
import signal
import traceback
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from support.command import nlrm
from support.forked import forked
from support.mutations import mutated

_SECONDS_FOR_A_CASE = 20
_MEMORY = 2 * 2**30
_CURRENT = "current-case"
_FINDINGS = "findings.jsonl"


class Target(NamedTuple):
    """Files or folders in `valid/`, of which the first is damaged, and commands to try on them."""

    files: list[str]
    lines: list[str]


def fuzz(targets, numbers):
    """Return what went wrong, by the number of each case. A number always makes the same case."""
    Path(_FINDINGS).touch()
    crashes = []
    while numbers:
        code, stderr = forked(_try_each, targets, numbers, data=_MEMORY)
        if not code:
            break
        number = int(Path(_CURRENT).read_text())
        crashes.append([number, f"the process ended with {code}: {stderr[-300:]}"])
        numbers = range(number + 1, numbers.stop)
    return crashes + [json.loads(line) for line in Path(_FINDINGS).read_text().splitlines()]


def _try_each(targets, numbers):
    home = Path.cwd()
    for number in numbers:
        (home / _CURRENT).write_text(str(number))
        folder = home / f"case{number}"
        chance = random.Random(number)
        target = chance.choice(targets)
        _lay_out(target, home / "valid", folder, chance)
        os.chdir(folder)
        signal.setitimer(signal.ITIMER_PROF, _SECONDS_FOR_A_CASE)  # which kills, also inside C
        line = chance.choice(target.lines)
        fault = _fault_in(line)
        os.chdir(home)
        if fault:
            with open(_FINDINGS, "a") as file:
                print(json.dumps([number, f"{line}: {fault}"]), file=file)
        else:
            shutil.rmtree(folder)


def _lay_out(target, valid, folder, chance):
    folder.mkdir()
    for name in target.files:
        copy = shutil.copytree if (valid / name).is_dir() else shutil.copy
        copy(valid / name, folder / name)
    victim = folder / target.files[0]
    if victim.is_dir():
        read = [path for path in sorted(victim.iterdir()) if path.suffix != ".png"]
        victim = chance.choice([victim / "report.json", chance.choice(read)])
    with np.errstate(all="ignore"):
        victim.write_bytes(mutated(victim.name, victim.read_bytes(), chance))


def _fault_in(line):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            done = nlrm(*line.split(), code=range(4))
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        frame = [frames[0], *(frame for frame in frames if "nlrm_cli" in frame.filename)][-1]
        return f"{Path(frame.filename).name}:{frame.lineno}: {error!r:.150}"
    errors = "nlrm: error: [^\n]+\n" if done.returncode in (1, 2) else "(nlrm: warning: [^\n]+\n)*"
    return None if re.fullmatch(errors, done.stderr) else f"it printed {done.stderr!r:.300}"
