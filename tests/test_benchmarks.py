"""The benchmarks still run, without the real data. Nothing here looks at a time."""

import subprocess
import sys

import pytest
from support.command import ROOT


@pytest.mark.parametrize(
    ("name", "row", "picture"),
    [
        ("speed", "| spiky 120×60, r = 20 |", "speed.png"),
        ("paper", "| 100×80 | 10 | 10 | 10 | 10 | 10 |", "uniform_100_components_rank20.png"),
        ("scale", "| 200,000×100,000 with 50 entries |", ""),
    ],
)
def test_a_quick_run_gives_its_tables(name, row, picture, tmp_path):
    command = [sys.executable, "-m", f"benchmarks.{name}", "--quick", "--output", tmp_path]
    assert row in subprocess.check_output(command, cwd=ROOT, encoding="utf-8")
    assert (tmp_path / picture).exists()
