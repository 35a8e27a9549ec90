"""The manual's examples run, and print what the manual shows."""

import re
import runpy
from pathlib import Path

import pytest
import typer
from support.command import ROOT, SAMPLES, all_options, environment, nlrm, report_of, shell

import nlrm_cli
from nlrm_cli.commands.app import COMMANDS, build_app

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = runpy.run_path(str(ROOT / "docs" / "examples.py"))


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=([pytest.mark.guide] if page.parent.name == "guides" else []))
        for page in PAGES
        if EXAMPLES["EXAMPLE"].search(text_of(page))
    ],
    ids=lambda page: page.name,
)
def test_the_examples_work(page, monkeypatch):
    Path("sample_data").symlink_to(SAMPLES)
    monkeypatch.setenv("PATH", environment()["PATH"])
    EXAMPLES["run_page"](page)


@pytest.mark.parametrize(
    "printed", ["rank 5: 12.9%, in 1 s", "rank 6: 12.3%, in 1 s", "rank 5, in 1 s"]
)
def test_a_wrong_number_in_the_manual_is_noticed(printed):
    EXAMPLES["check_shown"]("rank 5: 12.3%, in 1 s", "rank 5:  12.4%, in 9.5 s")
    with pytest.raises(AssertionError):
        EXAMPLES["check_shown"]("rank 5: 12.3%, in 1 s", printed)


def test_the_first_command_of_the_readme_prints_what_follows_it():
    Path("sample_data").symlink_to(SAMPLES)
    command, shown = re.search(
        r"\.venv/bin/(nlrm .*?)\n```.*?```text\n(.*?)```", text_of(PAGES[0]), re.S
    ).groups()
    EXAMPLES["check_shown"](shown, shell(command).stdout)


def test_the_readmes_line_for_each_command_runs():
    Path("sample_data").symlink_to(SAMPLES)
    lines = re.findall(r"\| `nlrm (\w+ sample_data/.*?)` \|", text_of(PAGES[0]))
    assert [report_of(*line.split())["command"] for line in lines] == [
        "approximate",
        "spectrum",
        "compare",
        "faces",
        "parts",
    ]


def test_the_command_reference_is_up_to_date():
    reference = runpy.run_path(str(ROOT / "docs" / "write_commands.py"))["reference"]
    assert text_of(ROOT / "docs" / "commands.md") == reference(), "run docs/write_commands.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_options_exist(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", text_of(page)):
        assert (page.parent / target).exists()
    of_other_programs = {
        "--data",
        "--only",
        "--peers",
        "--quick",
        "--host",
        "--nworkers",
        "--nthreads",
    }
    of_nlrm_itself = {"--version", "--install-completion", "--show-completion"}
    named = set(re.findall(r"(?<![-\w])--[a-z][-a-z\d]*[a-z]\b(?!-)", text_of(page)))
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
        report_of("parts", SAMPLES / "scene.hdr", "-r", 2, "--refits", 0, "-o", "parts.h5"),
        report_of("report", "parts.h5"),
    ]
    keys = {key for report in reports for key in (*report, *report.get("input", ()))}
    keys |= {*reports[2]["results"][0], *reports[0]["model"], *reports[0]["poorly_fitted"]}
    for page, names in ("results.md", keys), ("python.md", nlrm_cli.__all__):
        assert set(names) <= set(re.findall(r"`(\w+)[`(]", text_of(ROOT / "docs" / page)))


def test_the_python_examples_of_the_first_release_still_work():
    Path("sample_data").symlink_to(SAMPLES)
    runpy.run_path(str(ROOT / "tests" / "stored" / "examples_v1.py"))


@pytest.mark.parametrize("name", COMMANDS)
def test_help_fits_one_screen_and_leads_to_every_option(name, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    short, whole = (nlrm(name, flag).stdout for flag in ("--help", "--help-all"))
    assert len(short.splitlines()) <= 24 and max(map(len, short.splitlines())) <= 80
    assert short.count(f"\n  nlrm {name} ") == 3 and f"nlrm {name} --help-all" in short
    command = typer.main.get_command(build_app()).commands[name]
    flags = {flag for option in command.params for flag in option.opts if flag.startswith("--")}
    flags.remove("--help-all")
    assert (
        flags
        == set(re.findall(r"--[-\w]+", whole)) & flags
        >= set(re.findall(r"--[-\w]+", short)) - {"--help-all"}
    )
