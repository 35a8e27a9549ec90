"""Run the examples of these pages in the current folder, and check what they print.

Every `console` and `python` block is run. Blocks marked `sh` install, schedule or need other data.
"""

import math
import re
import subprocess
import sys
from pathlib import Path

EXAMPLE = re.compile(r"^```(console|python)\n(.*?)^```", re.S | re.M)
_NUMBER = r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?"
# Times and counts of iterations depend on the machine, and a least entry is rounding error.
_MAY_MOVE = re.compile(rf"{_NUMBER} s\b|\d+ iterations|entries is {_NUMBER}")
# Another processor rounds otherwise, so a number may be off by this share and one in its last
# digit.
_WITHIN = 0.01


def check_shown(shown: str, printed: str) -> None:
    """A line of three dots stands for any lines."""
    pieces = [_words(piece) for piece in re.split(r"^ *\.\.\.$", shown, flags=re.M)]
    patterns = (f"({_NUMBER})".join(map(re.escape, re.split(_NUMBER, piece))) for piece in pieces)
    match = re.fullmatch(".*?".join(patterns), _words(printed))
    numbers = [number for piece in pieces for number in re.findall(_NUMBER, piece)]
    if not match or not all(map(_agree, numbers, match.groups())):
        raise AssertionError(f"the manual shows:\n{shown}\nbut this was printed:\n{printed}")


def run_page(page: Path) -> None:
    names: dict[str, object] = {}
    for kind, block in EXAMPLE.findall(page.read_text(encoding="utf-8")):
        if kind == "python":
            exec(block, names)
            continue
        for step in re.split(r"^\$ ", block, flags=re.M)[1:]:
            command, _, shown = step.partition("\n")
            shell = ["bash", "-euo", "pipefail", "-c", f"{{ {command}; }} 2>&1"]
            done = subprocess.run(shell, capture_output=True, text=True)
            if done.returncode:
                raise AssertionError(f"{command}\n{done.stdout}")
            check_shown(shown, done.stdout)


def _words(text: str) -> str:
    return " ".join(_MAY_MOVE.sub("~", text).split())


def _agree(shown: str, printed: str) -> bool:
    last_digit = 1.01 * 10.0 ** -len(shown.partition(".")[2]) if "." in shown else 0
    ours, theirs = (float(number.replace(",", "")) for number in (shown, printed))
    return math.isclose(ours, theirs, rel_tol=_WITHIN, abs_tol=last_digit * ("e" not in shown))


if __name__ == "__main__":
    for name in sys.argv[1:]:
        run_page(Path(name))
