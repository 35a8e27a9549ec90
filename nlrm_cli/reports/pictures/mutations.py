"""The classes and colours in which mutational signatures are usually drawn."""

import re
from collections.abc import Sequence
from typing import NamedTuple


class Classes(NamedTuple):
    order: list[int]  # of the features, class by class
    classes: list[str]  # of each feature in that order
    ticks: list[str]
    colours: list[str]


def _scheme(names: str, colours: str) -> dict[str, str]:
    return {name: f"#{colour}" for name, colour in zip(names.split(), colours.split(), strict=True)}


# For single bases, doublets and indels: how a label gives a class and a place in it, and the
# colours of the COSMIC catalogue's plots.
_SCHEMES = (
    (
        r"(?P<before>[ACGT])\[(?P<class>(?P<base>[CT])>[ACGT])\](?P<after>[ACGT])",
        "{class}",
        "{before}{base}{after}",
        _scheme("C>A C>G C>T T>A T>C T>G", "03BCEE 010101 E32926 CAC9C9 A1CE63 EBC6C4"),
    ),
    (
        r"(?P<pair>[ACGT]{2})(>| \| )?(?P<to>[ACGT]{2})",
        "{pair}>NN",
        "{to}",
        _scheme(
            "AC>NN AT>NN CC>NN CG>NN CT>NN GC>NN TA>NN TC>NN TG>NN TT>NN",
            "03BDEF 0366CC A2CF63 016601 FF9999 E42926 FFB266 FF8001 CC99FF 4C0199",
        ),
    ),
    (
        r"(?P<size>[1-5])\+?:(?P<kind>DEL|INS):(?P<at>[CTRM])\w*:(?P<count>\d)\+?"
        r"|(?P<kind_>DEL|INS):(?P<at_>[CTRM])\w*:(?P<size_>[1-5])\+?:(?P<count_>\d)\+?",
        "{size}:{kind}:{at}",
        "{count}",
        _scheme(
            "1:DEL:C 1:DEL:T 1:INS:C 1:INS:T 2:DEL:R 3:DEL:R 4:DEL:R 5:DEL:R "
            "2:INS:R 3:INS:R 4:INS:R 5:INS:R 2:DEL:M 3:DEL:M 4:DEL:M 5:DEL:M",
            "FDBE6F FF8002 B0DD8B 36A12E FDCAB5 FC8A6A F14432 BC191A "
            "D0E1F2 94C4DF 4A98C9 1764AB E2E2EF B6B6D8 8683BD 62409B",
        ),
    ),
)


def mutation_classes(names: Sequence[str]) -> Classes | None:
    """Return the features' classes, or None unless every name is a mutation of one kind."""
    for pattern, class_format, tick_format, colours in _SCHEMES:
        parsed = []
        for name in map(str.upper, names):
            match = re.fullmatch(pattern, name.replace(" | ", ":") if ":" in pattern else name)
            if not match:
                break
            cells = {key.rstrip("_"): cell for key, cell in match.groupdict().items() if cell}
            parsed.append((class_format.format_map(cells), tick_format.format_map(cells)))
        places = {kind: place for place, kind in enumerate(colours)}
        if len(parsed) == len(names) > len(colours) and all(kind in places for kind, _ in parsed):
            keys = [(places[kind], tick) for kind, tick in parsed]
            order = sorted(range(len(keys)), key=keys.__getitem__)
            classes, ticks = zip(*(parsed[j] for j in order), strict=True)
            return Classes(order, list(classes), list(ticks), [colours[kind] for kind in classes])
    return None
