"""`rows.txt` and `columns.txt`: one label a line, with a tab between the fields of one label."""

import re
from pathlib import Path

from nlrm_cli.table.labels import Labels

_ESCAPES = {"\\": "\\\\", "\t": "\\t", "\n": "\\n", "\r": "\\r"}
_UNESCAPES = {escaped: character for character, escaped in _ESCAPES.items()}


def write_labels(path: Path, labels: Labels) -> None:
    table = str.maketrans(_ESCAPES)
    rows = zip(*labels.fields, strict=True)
    lines = ("\t".join(field.translate(table) for field in row) + "\n" for row in rows)
    path.write_bytes("".join(lines).encode("utf-8"))


def read_labels(path: Path, titles: list[str]) -> Labels:
    lines = re.split(r"\r?\n", path.read_bytes().decode("utf-8"))[:-1]
    rows = [[_unescape(field) for field in line.split("\t")] for line in lines]
    return Labels(tuple(zip(*rows, strict=True)), tuple(titles))


def _unescape(field: str) -> str:
    return re.sub(r"\\[\\tnr]", lambda match: _UNESCAPES[match[0]], field)
