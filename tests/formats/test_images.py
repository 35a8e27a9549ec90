import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps
from support.matrices import rng, values_in

from nlrm_cli import InputError, read_matrix

GREY = rng().integers(256, size=(6, 4), dtype=np.uint8)
DEEP = rng().integers(65536, size=(6, 4), dtype=np.uint16)
COLOUR = rng().integers(256, size=(6, 4, 3), dtype=np.uint8)


def save(path, pixels, **options):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels).save(path, **options)


@pytest.mark.parametrize(
    ("name", "pixels"),
    [(f"a.{suffix}", GREY) for suffix in ("png", "pgm", "bmp", "gif", "tif")]
    + [(f"a.{suffix}", DEEP) for suffix in ("png", "pgm", "tif")]
    + [("a.tif", DEEP.astype(np.float32) / 7)],
)
def test_one_image_is_the_matrix_at_its_own_depth(name, pixels):
    save(name, pixels)
    assert (values_in(name) == pixels).all()


@pytest.mark.parametrize("pixels", [GREY, DEEP])
def test_a_compressed_tiff_keeps_its_depth(pixels):
    save("a.tif", pixels, compression="tiff_lzw")
    assert (values_in("a.tif") == pixels).all()


@pytest.mark.parametrize(("mode", "name"), [("RGB", "a.png"), ("P", "a.png"), ("CMYK", "a.tif")])
def test_colour_becomes_luma_and_says_so(mode, name):
    image = Image.fromarray(COLOUR).convert(mode)
    image.save(name)
    np.testing.assert_allclose(values_in(name), image.convert("RGB").convert("L"), atol=0.51)
    assert read_matrix(name).assumed["image_changes"] == {"colour made grey": 1}


def test_transparency_becomes_black():
    save("a.png", np.dstack([GREY, GREY[::-1]]))
    np.testing.assert_allclose(values_in("a.png"), GREY * (GREY[::-1] / 255))


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize(
    "options",
    [{"format": "png"}, {"format": "tiff"}, {"format": "tiff", "compression": "tiff_lzw"}],
)
def test_images_are_turned_upright(orientation, options):
    image = Image.fromarray(GREY)
    image.getexif()[274] = orientation
    image.save("a", exif=image.getexif(), **options)
    np.testing.assert_array_equal(values_in("a"), ImageOps.exif_transpose(image))


def test_a_folder_or_its_zip_gives_one_column_each_in_natural_order():
    names = ["s2/1.png", "s2/2", "s2/10.PNG", "s10/1.png"]
    for shift, name in enumerate(names):
        save(f"set/{name}", GREY // 2 + shift, format="png")
    for clutter in "README", ".DS_Store", "s2/Thumbs.db", "s2/._1.png", "__MACOSX/x.png":
        Path("set", clutter).parent.mkdir(exist_ok=True)
        Path("set", clutter).write_text("clutter")
    for path in "set", shutil.make_archive("set", "zip", "set"):
        table = read_matrix(path)
        assert list(table.column_labels) == names
        assert (table.data == GREY.reshape(-1, 1) // 2 + np.arange(4)).all()
        assert table.assumed["skipped_file_count"] == 5


@pytest.mark.parametrize("dtype", ["u2", "f8"])
def test_a_stack_gives_one_column_for_each_page(dtype):
    stack = np.stack([DEEP // page for page in range(1, 6)]).astype(dtype)
    tifffile.imwrite("a.tif", stack, photometric="minisblack")
    assert (values_in("a.tif") == stack.reshape(5, -1).T).all()


def test_tiff_channels_mean_what_the_file_says():
    tifffile.imwrite(
        "extra.tif", np.dstack([DEEP] * 3 + [DEEP // 9]), photometric="rgb", extrasamples=[0]
    )
    tifffile.imwrite("inverted.tif", 65535 - DEEP, photometric="miniswhite")
    assert all((values_in(name) == DEEP).all() for name in ("extra.tif", "inverted.tif"))
    tifffile.imwrite("planes.tif", np.stack([DEEP] * 3), photometric="rgb", planarconfig="separate")
    assert "if they are a stack" in read_matrix("planes.tif").warnings[0]


def test_mixed_depths_share_one_scale():
    save("set/1.png", GREY)
    save("set/2.png", GREY.astype(np.uint16) * 257)
    assert (values_in("set") == GREY.reshape(-1, 1) * 257.0).all()
    save("set/3.tif", GREY.astype(np.float32))
    with pytest.raises(InputError, match="no common scale"):
        read_matrix("set")


def test_mixed_sizes_need_resizing():
    save("set/1.png", GREY)
    save("set/2.png", np.full((12, 8), 9, np.uint8))
    with pytest.raises(InputError, match=r"'2.png' is 8x12 .* resize='4x6'"):
        read_matrix("set")
    assert values_in("set", resize="4x6").T.tolist() == [GREY.ravel().tolist(), [9] * 24]


@pytest.mark.parametrize("kept", [0, 20, 60])
def test_a_damaged_image_is_an_error_and_not_clutter(kept):
    save("set/1.png", GREY)
    Path("set/2.png").write_bytes(Path("set/1.png").read_bytes()[:kept])
    with pytest.raises(InputError, match=r"set/2\.png"):
        read_matrix("set")


def test_an_address_is_a_file_name_and_nothing_more():
    with pytest.raises(InputError, match="No such file"):
        read_matrix("imageio:chelsea.png")
