"""An ENVI header's fields, to and from a cube's description. Spectral Python parses the text."""

import html
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from nlrm_cli.table.scene import Form

PLACE = (
    "map info",
    "coordinate system string",
    "projection info",
    "geo points",
    "pixel size",
    "x start",
    "y start",
    "rpc info",
)
_PER_BAND: dict[str, tuple[str, Callable[[str], Any]]] = {
    "band names": ("band_names", str),
    "wavelength": ("wavelengths", float),
    "fwhm": ("band_widths", float),
    "bbl": ("valid_bands", lambda flag: bool(float(flag))),
    "data gain values": ("gains", float),
    "data offset values": ("offsets", float),
    "data reflectance gain values": ("reflectance_gains", float),
    "data reflectance offset values": ("reflectance_offsets", float),
}


def read_header(path: str, scratch: Path) -> dict[str, Any]:
    """Parse a header, through a copy in ASCII, since the library reads in the locale's encoding."""
    from spectral.io import envi

    raw = Path(path).read_bytes().removeprefix(b"\xef\xbb\xbf")
    try:
        text = raw.decode("utf-8")
    except UnicodeError:
        text = raw.decode("cp1252", "replace")
    scratch.write_bytes(text.replace("&", "&amp;").encode("ascii", "xmlcharrefreplace"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about names in capitals
        fields = envi.read_envi_header(str(scratch))
    return {
        html.unescape(key): html.unescape(x) if isinstance(x, str) else list(map(html.unescape, x))
        for key, x in fields.items()
    }


def write_header(path: Path, fields: dict[str, Any]) -> None:
    def text(key: str, value: Any) -> str:
        if isinstance(value, list):
            # A comma or a brace would end a name early. The coordinate system is one text.
            cells = (
                str(cell).translate({ord(","): "-", ord("{"): "(", ord("}"): ")"}) for cell in value
            )
            return "{" + ("," if key == "coordinate system string" else ", ").join(cells) + "}"
        return f"{{{value}}}" if key == "description" else str(value)

    lines = ["ENVI", *(f"{key} = {text(key, value)}" for key, value in fields.items())]
    path.write_bytes("\n".join([*lines, ""]).encode("utf-8", "replace"))


def description_in(fields: dict[str, Any], bands: int) -> Form:
    form: Form = {}
    for field, (key, parse) in _PER_BAND.items():
        given = fields.get(field, [])
        cells = [given] if isinstance(given, str) else given
        with suppress(ValueError):
            values = [parse(cell) for cell in cells if cell]
            if len(values) == bands:
                form[key] = values
    if "wavelengths" in form:
        form["wavelength_units"] = fields.get("wavelength units")
    return form


def fields_for(form: Form) -> dict[str, Any]:
    """Return the input's own fields, with all that concerns the bands written anew."""
    stale = (
        *_PER_BAND,
        *(["default bands"] if form.get("bands_cut") else []),
        *(["reflectance scale factor"] if form.get("converted") else []),
    )
    kept = {
        key: x
        for key, x in form.get("envi", {}).items()
        if key not in stale and (key in PLACE or not form.get("only_place"))
    }
    fields = kept | {
        field: [int(x) if isinstance(x, bool) else x for x in form[key]]
        for field, (key, _) in _PER_BAND.items()
        if key in form
    }
    optional = {
        "wavelength units": form.get("wavelength_units"),
        "data ignore value": form.get("no_data"),
    }
    return fields | {key: value for key, value in optional.items() if value}
