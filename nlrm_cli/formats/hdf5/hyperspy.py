"""HyperSpy keeps each signal as `Experiments/NAME/data`, with a group beside it for each axis."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nlrm_cli.formats.hdf5.nodes import Contents, text_of
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.table import Table
from nlrm_cli.table.labels import Labels

_DATA = re.compile(r"Experiments/[^/]+/data")


class SignalAxis(NamedTuple):
    place: int
    positions: Array | None  # None where it was never calibrated
    units: str | None


def only_signal(contents: Contents) -> str | None:
    signals = list(filter(_DATA.fullmatch, contents.nodes))
    return signals[0] if len(signals) == 1 else None


def signal_axis(contents: Contents, path: str) -> SignalAxis | None:
    """Return the one axis that is not for navigating."""
    if not _DATA.fullmatch(path):
        return None
    shape = contents.nodes[path].shape
    groups = [f"{path.removesuffix('data')}axis-{k}" for k in range(len(shape))]
    places = [
        k
        for k, group in enumerate(groups)
        if group in contents.nodes and not contents.nodes[group].attrs.get("navigate", True)
    ]
    if len(places) != 1:
        return None
    group = groups[places[0]]
    size = shape[places[0]]
    attributes = contents.nodes[group].attrs
    positions = attributes.get("offset", 0) + attributes.get("scale", 1) * np.arange(size)
    if contents.is_dataset(f"{group}/axis") and contents.nodes[f"{group}/axis"].shape == (size,):
        positions = contents.dataset(f"{group}/axis")[()]
    units = text_of(attributes.get("units", "_None_"))
    return SignalAxis(
        places[0],
        None if (positions == np.arange(size)).all() else positions,
        None if units in ("_None_", "") else units,
    )


def with_signal_axis(table: Table, axis: SignalAxis) -> Table:
    """Return the table with its channels labelled by position. Each still answers to its number."""
    if axis.positions is None or not (table.holds("cube") or axis.place == 1):
        return table
    labels = Labels.of((f"{x:.10g}" for x in axis.positions), axis.units or "channel")
    spectral = {"wavelength_units": axis.units}
    table = replace(
        table, column_labels=labels, samples="rows", ids=tuple(Labels.of(range(1, len(labels) + 1)))
    )
    if not table.form:
        return replace(table, assumed=table.assumed | spectral)
    return replace(
        table, form=table.form | spectral | {"wavelengths": axis.positions.astype(float).tolist()}
    )
