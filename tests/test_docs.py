"""The manual's examples run, and print what the manual shows."""

import re
import runpy
from pathlib import Path

import pytest
from support.command import ROOT, SAMPLES, all_options, report_of, shell

import nlrm_cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Every console and python block is run. Blocks marked sh install, schedule or take many minutes.
EXAMPLE = re.compile(r"^```(console|python)\n(.*?)^```", re.S | re.M)
NUMBER = re.compile(r"-?\d+(?:[.,]\d+)*(?:e[-+]\d+)?")


def text_of(page):
    return page.read_text(encoding="utf-8")


def assert_shown(shown, printed):
    """The same words, and the same residuals. Other numbers, such as times, may move."""

    def words(text):
        return " ".join(re.sub("#+", "#", NUMBER.sub("#", text)).split())

    pieces = (re.escape(words(piece)) for piece in re.split(r"^ *\.\.\.$", shown, flags=re.M))
    assert re.fullmatch(".*".join(pieces), words(printed)), printed
    residuals = [float(found) for found in re.findall(r"\b0\.\d{6}\b", printed)]
    for residual in re.findall(r"\b0\.\d{6}\b", shown):
        assert pytest.approx(float(residual), rel=5e-3) in residuals


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(text_of(page))], ids=lambda page: page.name
)
def test_the_examples_work(page):
    Path("sample_data").symlink_to(SAMPLES)
    names = {}
    for kind, block in EXAMPLE.findall(text_of(page)):
        if kind == "python":
            exec(block, names)
            continue
        for step in re.split(r"^\$ ", block, flags=re.M)[1:]:
            command, _, shown = step.partition("\n")
            assert_shown(shown, shell(f"{{ {command}; }} 2>&1").stdout)


def test_the_first_command_of_the_readme_prints_what_follows_it():
    Path("sample_data").symlink_to(SAMPLES)
    command, shown = re.search(
        r"\.venv/bin/(nlrm .*?)\n```.*?```text\n(.*?)```", text_of(PAGES[0]), re.S
    ).groups()
    assert_shown(shown, shell(command).stdout)


def test_the_command_reference_is_up_to_date():
    reference = runpy.run_path(str(ROOT / "docs" / "write_commands.py"))["reference"]
    assert text_of(ROOT / "docs" / "commands.md") == reference(), "run docs/write_commands.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_options_exist(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", text_of(page)):
        assert (page.parent / target).exists()
    of_other_programs = {"--data", "--only", "--quick", "--host", "--nworkers", "--nthreads"}
    of_nlrm_itself = {"--version", "--install-completion", "--show-completion"}
    named = set(re.findall(r"(?<![-\w])--[a-z][-a-z]*[a-z]\b(?!-)", text_of(page)))
    assert named <= all_options() | of_other_programs | of_nlrm_itself


def test_every_report_key_and_public_name_is_documented():
    counts = SAMPLES / "counts.csv"
    reports = [
        report_of("approximate", counts, "-r", "auto", "--html", "-o", "result"),
        report_of("spectrum", "result"),
        report_of("faces", SAMPLES / "synthetic_faces", "-r", 1),
        report_of("inspect", counts),
        report_of("reconstruct", "result", "-o", "x.csv"),
        report_of("transform", "result", counts, "-o", "c.csv"),
    ]
    keys = {key for report in reports for key in (*report, *report.get("input", ()))}
    keys |= reports[2]["results"][0].keys()
    for page, names in ("results.md", keys), ("python.md", nlrm_cli.__all__):
        assert [name for name in names if f"`{name}" not in text_of(ROOT / "docs" / page)] == []
