"""Small files that ask for a great deal."""

import bz2
import struct
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
from PIL import Image
from support.command import nlrm, refusal


def huge_npy():
    with open("a", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)


def huge_npz():
    huge_npy()
    content = Path("a").read_bytes()
    with zipfile.ZipFile("a", "w") as archive:
        archive.writestr("a.npy", content)


def huge_hdf5():
    with h5py.File("a", "w") as file:
        file.create_dataset("a", (10**6, 10**6), "f8", chunks=(100, 100))


def huge_png():
    def chunk(content):
        return (
            struct.pack(">I", len(content) - 4) + content + struct.pack(">I", zlib.crc32(content))
        )

    header = chunk(b"IHDR" + struct.pack(">IIBBBBB", 60_000, 60_000, 8, 0, 0, 0, 0))
    Path("a").write_bytes(b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT") + chunk(b"IEND"))


def matrix_market(kind, sizes):
    return lambda: Path("a").write_text(f"%%MatrixMarket matrix {kind} real general\n{sizes}\n")


@pytest.mark.parametrize(
    ("write", "reason"),
    [
        (huge_npy, "truncated"),
        (huge_npz, "truncated"),
        (huge_hdf5, "over the limit"),
        (huge_png, "150,000,000 pixels"),
        (matrix_market("coordinate", "99999999999 5 0"), "limit is 100,000,000"),
        (matrix_market("coordinate", "5 5 99999999999"), "declares"),
        (matrix_market("array", "999999 999999"), "declares"),
        (
            lambda: Path("a").write_bytes(bz2.compress((b"0," * 999 + b"0\n") * 500) * 9999),
            "expand",
        ),
        (lambda: Path("a").write_bytes(b"1," * 40_000_000), "line 1 is over the limit"),
    ],
)
def test_it_is_refused_in_one_line(write, reason):
    write()
    assert reason in refusal("approximate", "a", "-r", 1)


def test_names_in_an_archive_cannot_lead_outside_the_output(tmp_path):
    Image.fromarray(np.arange(12, dtype=np.uint8).reshape(4, 3)).save("face.png")
    with zipfile.ZipFile("set.zip", "w") as archive:
        for name in "../../up.png", f"{tmp_path}/absolute.png", "a\\..\\..\\..\\back.png":
            archive.writestr(zipfile.ZipInfo(name), Path("face.png").read_bytes())
    nlrm("faces", "set.zip", "-r", 1, "--save-images", "-o", "out")
    assert sorted(path.name for path in Path().iterdir()) == ["face.png", "out", "set.zip"]
    saved = sorted(path.name for path in Path("out/images_rank1").rglob("*.png"))
    assert saved == ["absolute.png", "back.png", "up.png"]
