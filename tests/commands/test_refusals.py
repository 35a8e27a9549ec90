"""Bad input gets one line with the file, the place and the way out."""

import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support.command import ROOT, SAMPLES, all_options, refusal

COUNTS = SAMPLES / "counts.csv"


def npy(array, cut=None):
    np.save("a.npy", array)
    Path("a.npy").write_bytes(Path("a.npy").read_bytes()[:cut])
    return "a.npy"


def written(name, content):
    Path(name).write_bytes(content)
    return name


def images(*sizes):
    Path("set").mkdir()
    for number, size in enumerate(sizes):
        Image.new("L", size).save(f"set/{number}.png")
    return "set"


BAD_INPUT = {
    "missing": (lambda: "gone.csv", "No such file"),
    "empty": (lambda: written("a.npy", b""), "it is empty"),
    "blank": (lambda: written("a.csv", b"\n \n"), "blank lines"),
    "header only": (lambda: written("a.csv", b"a,b\n"), "no rows of numbers"),
    "truncated": (lambda: npy(np.ones((9, 9)), 300), "truncated"),
    "wrong kind": (lambda: written("a.npy", b"1,2\n3,4\n"), "it is not NPY"),
    "unknown kind": (lambda: written("a.bin", bytes(range(256))), "does not know this kind"),
    "ragged": (lambda: written("a.csv", b"1,2,5\n3,4\n6,1,2\n"), "line 2 has 2 cells"),
    "text": (lambda: written("a.csv", b"a,b\n1,2\n3,oops\n"), "line 3, column 2 ('b'): 'oops'"),
    "nan": (lambda: npy([[1, 2], [np.nan, 1]]), "at row 2, column 1. Use --missing fit"),
    "hole": (
        lambda: written("a.csv", b",a,b\nx,1,2\ny,,4\n"),
        "line 3: row 2 ('y'), column 1 ('a')",
    ),
    "infinite": (lambda: npy([[1, np.inf], [3, 1]]), "1 infinite entry, at row 1, column 2"),
    "negative": (
        lambda: npy([[1, 2, -1], [-3, 1, 1]]),
        "2 negative entries, the first at row 1, column 3",
    ),
    "complex": (lambda: npy(np.ones((2, 2), complex)), "complex"),
    "strings": (lambda: npy([["a", "b"]]), "not numbers"),
    "1-D": (lambda: npy(np.ones(4)), "1-D"),
    "4-D": (lambda: npy(np.ones((2, 3, 4, 2))), "4-D"),
    "no rows": (lambda: npy(np.ones((0, 3))), "empty"),
    "image sizes": (lambda: images((4, 4), (5, 4)), "--resize 4x4"),
    "no images": (images, "no images"),
}


@pytest.mark.parametrize(
    ("command", "kind"),
    [*(("approximate", kind) for kind in BAD_INPUT), ("parts", "hole"), ("parts", "negative")],
)
def test_bad_input_gives_exit_one(command, kind):
    make, expected = BAD_INPUT[kind]
    message = refusal(command, path := make(), "-r", 1, "-o", "out")
    assert path in message and expected in message
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("approximate -r 0", "--rank"),
        ("approximate -r 41", "choose from 1 to 40"),
        ("approximate -r five", "--rank"),
        ("approximate", "--rank"),
        ("approximate -r 2 --target-residual 0.1", "either"),
        ("approximate -r 2 --tol nan", "--tol"),
        ("approximate -r 2 --memory lots", "500M"),
        ("approximate -r 2 --method magic", "tangent"),
        ("approximate -r 2 --colour", "nlrm approximate --help"),
        ("approximate -r 2 -o - --json", "standard output"),
        ("approximate -r 2 -o x.h5 --html", "folder"),
        ("approximate -r 2 -o x.csv", "nlrm reconstruct"),
        ("approximate -r 2 --layer counts", "--dataset"),
        ("approximate -r 2 --normalize", "--axis"),
        ("approximate -r 2 --loss kl --scale poisson", "already allows"),
        ("approximate -r 2 --uncertainty u --weights w", "one of them"),
        ("approximate -r 2 --weights-dataset w", "--weights"),
        ("approximate -r 2 --drop-rows nothing", "matches none"),
        ("parts -r 0", "--rank"),
        ("parts -r 41", "choose from 1 to 40"),
        ("parts -r 2 --min-volume", "--axis"),
        ("parts -r 2 --refits -1", "--refits"),
        ("parts -r 2 --image-shape 7x7", "neither side"),
        ("compare -r 2,x", "10,20,40"),
        ("spectrum -o -", "--json"),
        ("faces -r 2", "--image-shape"),
        ("faces -r 2 --image-shape 7x7", "neither side"),
    ],
)
def test_wrong_usage_gives_exit_two(arguments, expected):
    assert expected in refusal(*arguments.split(), COUNTS, code=2)
    assert not list(Path().iterdir())


@pytest.mark.parametrize("output", ["nowhere/out", "file/out", "file", "/proc/out", "."])
def test_a_bad_output_is_refused_before_the_input_is_read(output):
    Path("file").write_text("mine")
    assert f"error: {output}: " in refusal("approximate", "gone.csv", "-r", 1, "-o", output)


def test_a_name_cannot_steer_the_terminal():
    assert "a\\x1b[2J\\n.csv" in refusal("approximate", "a\x1b[2J\n.csv", "-r", 1)


def test_every_option_that_any_message_names_exists():
    sources = [path.read_text(encoding="utf-8") for path in (ROOT / "nlrm_cli").rglob("*.py")]
    named = {name for source in sources for name in re.findall(r"--[a-z][-a-z\d]*\b(?!-)", source)}
    assert len(named) > 30
    assert named - all_options() == {"--version"}
