"""Draw the manual's pictures again, into docs/images."""

from argparse import Namespace
from pathlib import Path

from PIL import Image

from benchmarks.harness import find_file, run_command, run_parts

_ROOT = Path(__file__).parents[1]
_WIDTH = 1100
# Each picture's command, where @ marks a data file, and what is stacked from its output.
_PICTURES = {
    "faces": ("faces @synthetic_faces -r 12", "reconstructions_rank12"),
    "signatures": (
        "parts @tumours.tsv --loss kl --known @catalogue.tsv --select pooled",
        "contributions profiles",
    ),
    "cells": (
        "parts @donors.h5ad -r 3 --scale overdispersed --variable-features 200 --batch donor",
        "profiles",
    ),
    "scene": ("parts @scene.hdr -r 3 --scale poisson --min-volume --purest", "maps profiles"),
    "air": (
        "parts @air.csv --uncertainty @air_uncertainty.csv -r 4 --intervals",
        "profiles shares",
    ),
    "pbmc": (
        "parts @pbmc_facs.h5ad -r 6 --scale overdispersed --variable-features 2000",
        "profiles",
    ),
    "samson": (
        "parts @Samson.mat --dataset Y --axis columns --image-shape 95x95 "
        "-r 3 --min-volume --purest --fractions length",
        "maps profiles",
    ),
    "baton_rouge": (
        "parts @BatonRouge-con.csv --uncertainty @BatonRouge-unc.csv --drop-columns TNMOC -r 6 "
        "--intervals",
        "shares",
    ),
}


def pictures(arguments: Namespace, scratch: Path) -> None:
    def located(name: str) -> Path | None:
        return find_file(_ROOT / "sample_data", name) or find_file(arguments.data, name)

    for name, (command, stems) in _PICTURES.items():
        words = [located(word[1:]) if word[0] == "@" else word for word in command.split()]
        if None not in words:
            run_command(*words, "-o", scratch / name)
            _stack([scratch / name / f"{stem}.png" for stem in stems.split()], name)


def _stack(paths: list[Path], name: str) -> None:
    images = [Image.open(path).convert("RGB") for path in paths]
    images = [image.resize((_WIDTH, image.height * _WIDTH // image.width)) for image in images]
    sheet = Image.new("RGB", (_WIDTH, sum(image.height for image in images)))
    top = 0
    for image in images:
        sheet.paste(image, (0, top))
        top += image.height
    few_colours = sheet.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    few_colours.save(_ROOT / "docs" / "images" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    run_parts(__doc__, pictures)
