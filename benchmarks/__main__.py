"""Run every benchmark, and put its tables and pictures into the manual.

A table replaces the one that follows its title in a comment, as in `<!-- Whole commands -->`.
"""

import argparse
import re
import subprocess
import sys
from pathlib import Path

NAMES = ("jobs", "intervals", "usefulness", "commands", "speed", "scale", "paper", "pictures")
DOCS = Path(__file__).parents[1] / "docs"
_TABLE = r"(?:\|.*\n)+"


def with_tables(page: str, printed: str) -> str:
    tables = dict(re.findall(rf"^## (.*)\n\n({_TABLE})", printed, re.M))

    def renewed(match: re.Match[str]) -> str:
        return f"<!-- {match[1]} -->\n{tables.get(match[1], match[2] or '')}"

    return re.sub(rf"<!-- (.*) -->\n({_TABLE})?", renewed, page)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, help="a folder that holds the real data sets")
    parser.add_argument("--peers", nargs="+", default=[], metavar="PROGRAM")
    parser.add_argument("--only", nargs="+", choices=NAMES, default=NAMES)
    arguments = parser.parse_args()
    given = ["--data", arguments.data, *(["--peers"] if arguments.peers else []), *arguments.peers]
    for name in arguments.only:
        command = [sys.executable, "-m", f"benchmarks.{name}", *given]
        print(printed := subprocess.check_output(command, encoding="utf-8"), flush=True)
        for page in DOCS.glob("*.md"):
            page.write_text(with_tables(page.read_text("utf-8"), printed), "utf-8")


if __name__ == "__main__":
    main()
