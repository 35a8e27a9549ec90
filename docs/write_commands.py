"""Write commands.md from the program's own help."""

import os
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

from nlrm_cli.commands.app import COMMANDS

_SHARED_BY = 3
_INTRODUCTION = """# Commands

<!-- Written by `python docs/write_commands.py`. Change the commands, not this page. -->

`nlrm COMMAND --help` shows the common options, and `--help-all` every one. Those that many
commands have are listed [once](#shared-options).
`nlrm --install-completion` sets up tab completion for bash, zsh, fish or PowerShell.
"""


def reference() -> str:
    """Options that several commands share stand once."""
    pages = {name: _help(name, "--help-all") for name in COMMANDS}
    groups = {name: _options(text) for name, text in pages.items()}
    users = defaultdict(list)
    for name, options in groups.items():
        for option in options:
            users[option].append(name)
    shared = defaultdict(list)
    for option, names in users.items():
        if len(names) >= _SHARED_BY:
            shared[", ".join(names)].append(option)
            pages |= {name: pages[name].replace(option, "") for name in names}
    sections = [_INTRODUCTION, f"## nlrm\n\n```text\n{_help('--help')}```\n"]
    for name, text in pages.items():
        body = re.sub(r"^\w+:\n\n", "", text, flags=re.M)
        sections.append(f"## nlrm {name}\n\n```text\n{body}```\n")
    sections.append("## Shared options\n")
    for names, options in sorted(shared.items(), key=lambda group: -group[0].count(",")):
        sections.append(f"For {names}:\n\n```text\n{''.join(options)}```\n")
    return "\n".join(sections)


def _help(*words: str) -> str:
    command = [sys.executable, "-m", "nlrm_cli", *words]
    return subprocess.check_output(command, env=os.environ | {"COLUMNS": "80"}, text=True)


def _options(text: str) -> list[str]:
    return re.findall(r"^  -.*\n(?:   .*\n)*", text.partition("\nArguments:")[2], re.M)


if __name__ == "__main__":
    Path(__file__).with_name("commands.md").write_text(reference(), encoding="utf-8")
