"""Write commands.md from the program's own help."""

import os
import subprocess
import sys
from pathlib import Path

from nlrm_cli.commands.app import COMMANDS

_INTRODUCTION = """# Commands

<!-- Written by `python docs/write_commands.py`. Change the commands, not this page. -->

`nlrm --install-completion` sets up tab completion for bash, zsh, fish or PowerShell.
"""


def reference() -> str:
    sections = [_INTRODUCTION]
    for words in [], *([name] for name in COMMANDS):
        command = [sys.executable, "-m", "nlrm_cli", *words, "--help"]
        text = subprocess.check_output(command, env=os.environ | {"COLUMNS": "80"}, text=True)
        sections.append(f"## {' '.join(['nlrm', *words])}\n\n```text\n{text}```\n")
    return "\n".join(sections)


if __name__ == "__main__":
    Path(__file__).with_name("commands.md").write_text(reference(), encoding="utf-8")
