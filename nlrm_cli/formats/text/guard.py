"""Keep a label text when a spreadsheet opens our CSV, and get it back as it was.

A label that would be run as a formula or changed into something else gets a leading apostrophe.
"""

import re

_MONTH = "jan|feb|mar|march|apr|may|jun|jul|aug|sep|sept|oct|nov|dec"
_AT_RISK = re.compile(
    r"\s*[-=+@].*|[\t\r].*"  # formulas
    r"|0\d+|\d{12,}|\d*\.\d*0|[\d.]+e[-+]?\d+"  # numbers that would be spelled another way
    rf"|\d\d?[-/]\d\d?|({_MONTH})-?\d\d?|true|false",  # taken for dates and truth values
    re.I | re.S,
)


def guard(label: str) -> str:
    return "'" + label if _AT_RISK.fullmatch(label.lstrip("'")) else label


def unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _AT_RISK.fullmatch(cell.lstrip("'")) else cell
