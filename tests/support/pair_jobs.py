"""A sample value for every option, and the files and the command line that a row of them means."""

from dataclasses import MISSING
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import anndata
import numpy as np
import pandas as pd
from PIL import Image
from scipy import sparse

from nlrm_cli.analysis.result_options import TransformOptions
from nlrm_cli.options.calls import ApproximateOptions
from nlrm_cli.options.combinations import first_conflict
from nlrm_cli.options.declaring import ARGUMENT, PYTHON_ONLY, declared
from nlrm_cli.options.parts import PartsOptions
from nlrm_cli.options.reading import ReadOptions
from support.matrices import rng

CALLS = {"approximate": ApproximateOptions, "parts": PartsOptions}
SAMPLES = 48
FEATURES = 20
PARTS = 3
# A dense table, sparse cells, a cube that can stay on disk, and a folder of images.
INPUTS = {"csv": "a.csv", "sparse": "a.h5ad", "cube": "a.npy", "images": "a"}

# Beside its default. A switch and a choice among words need none, since all are tried.
_VALUES = {
    "uncertainty": ["uncertainty.npy"],
    "weights": ["weights.npy"],
    "normalize_to": [1000],
    "shrink": [0.05],
    "threads": [2],
    "memory": ["70K"],
    "tol": [1e-3],
    "max_iter": [3],
    "time_limit": [1e-9],
    "seed": [1],
    "checkpoint": ["state"],
    "scheduler": ["inline"],
    "target_residual": [0.45],
    "known": ["whole.npy", "partial.npy"],
    "name_by": ["whole.npy"],
    "batch": ["batches.txt"],
    "variable_features": [14],
    "dataset": ["layers/counts"],
    "delimiter": [";"],
    "header": [True],
    "row_labels": [True],
    "label_columns": [1],
    "decimal": [","],
    "missing_marks": ["n.d."],
    "encoding": ["cp1252"],
    "skip_lines": [2],
    "resize": ["same"],
    "drop_rows": ["junk"],
    "drop_columns": ["junk"],
    "pivot": ["row,column,value"],
    "band_axis": [0],
    "feature_type": ["Peaks"],
}
# In place of its default, which is slow or is no value.
_INSTEAD = {"rank": [2, "auto", None], "starts": [1, 3], "refits": [0, 2]}
# The inputs that have a use for each option about reading.
_READ_BY = {
    **dict.fromkeys(["delimiter", "header", "row_labels", "label_columns", "decimal"], ("csv",)),
    **dict.fromkeys(["missing_marks", "encoding", "skip_lines", "pivot"], ("csv",)),
    **dict.fromkeys(["drop_rows", "drop_columns"], ("csv", "sparse")),
    **dict.fromkeys(["dataset", "feature_type"], ("sparse",)),
    "band_axis": ("cube",),
    "resize": ("images",),
}


def options_of(command):
    options = [*declared(CALLS[command]), *declared(ReadOptions)]
    return {
        option.name: option
        for option in options
        if option.option.heading not in (ARGUMENT, PYTHON_ONLY)
    }


def levels_of(command):
    """A new option with no sample value raises a KeyError here."""
    levels = {"input": list(INPUTS)}
    for name, option in options_of(command).items():
        assert option.default is not MISSING
        if name in _INSTEAD:
            levels[name] = _INSTEAD[name]
        elif name == "axis":
            levels[name] = ["rows", "columns", None]
        elif isinstance(option.default, bool):
            levels[name] = [option.default, not option.default]
        else:
            values = option.choices or _VALUES[name]
            levels[name] = [option.default, *(value for value in values if value != option.default)]
    return levels


def suits_the_input(row):
    """Whether the data of this row gives its options a meaning."""
    for name, inputs in _READ_BY.items():
        if row[name] != getattr(ReadOptions, name) and row["input"] not in inputs:
            return False
    if row["axis"] is None and row["input"] == "csv":
        return False
    return not (row["method"] == "alternating" and row["missing"] == "fit")


def is_valid(row):
    return suits_the_input(row) and not first_conflict(row)


class Job:
    """The arrays here have the samples as rows, however the files lie."""

    profiles: ClassVar = rng(1).dirichlet(np.full(FEATURES, 0.6), PARTS + 1) * 0.8 + 0.2 / FEATURES
    batches: ClassVar = np.arange(SAMPLES) % 2

    def __init__(self, command, row):
        self.command = command
        self.row = row

    def __getattr__(self, name):
        return self.row.get(name)

    @cached_property
    def samples_are_rows(self):
        if self.axis:
            return self.axis == "rows"
        return (self.input != "images") != self.transpose

    @cached_property
    def data(self):
        amounts = rng(2).dirichlet(np.full(PARTS, 0.5), SAMPLES) * rng(3).uniform(
            300, 600, (SAMPLES, 1)
        )
        means = amounts @ self.profiles[:PARTS]
        if self.batch:
            means += 40 * self.batches[:, None] * self.profiles[PARTS]
        data = rng(4).poisson(means).astype(float)
        data[rng(5).random(data.shape) < 0.03] = 0
        if self.input != "images":
            if self.negative != "error":
                data[[3, 9], [2, 11]] = -2
            if self.missing != "error":
                data[rng(6).random(data.shape) < 0.1] = np.nan
        return data

    @cached_property
    def catalogue(self):
        """The partial one has a whole profile, and one with blanks and a structural zero."""
        given = self.profiles[:PARTS] * [[1], [2], [5]]
        if self.known != "partial.npy":
            return given[: 2 if self.rank else PARTS]
        given = given[:2].copy()
        given[1, :4] = np.nan
        given[1, given[1, 4:].argmin() + 4] = 0
        return given

    @cached_property
    def entry_weights(self):
        if self.uncertainty:
            return 1 / (np.nan_to_num(np.abs(self.data)) + 4)
        return rng(7).uniform(0.5, 2, self.data.shape) if self.weights else np.ones_like(self.data)

    def write_files(self):
        getattr(self, f"_write_{self.input}")(self._as_in_the_file(self.data))
        np.save("weights.npy", self._as_in_the_file(self.entry_weights))
        np.save("uncertainty.npy", self._as_in_the_file(self.entry_weights**-0.5))
        for name in "whole.npy", "partial.npy":
            profiles = self.catalogue if name == self.known else self.profiles[:PARTS]
            np.save(name, profiles if self.samples_are_rows else profiles.T)
        Path("batches.txt").write_text("".join(f"{'ab'[k]}\n" for k in self.batches))

    def arguments(self):
        flags = self._flags(options_of(self.command))
        return [self.command, INPUTS[self.input], *flags, "-o", "fit.h5"]

    def flags_for_transform(self):
        taken = {option.name for option in (*declared(TransformOptions), *declared(ReadOptions))}
        shared = [name for name in options_of(self.command) if name in taken]
        return self._flags(name for name in shared if name not in ("axis", "intervals"))

    def _flags(self, names):
        options = options_of(self.command)
        suited = self.row | {
            "resize": self.resize and f"4x{len(self._as_in_the_file(self.data)) // 4}",
            "label_columns": self.label_columns and (2 if self.pivot else 1),
        }
        words = []
        for name in names:
            option = options[name]
            value = suited[name]
            if value is True:
                words.append(option.flag)
            elif value is False and option.default is not False:
                words.append(option.flag.replace("--", "--no-"))
            elif value != option.default:
                words += [option.flag, value]
        return words

    def _as_in_the_file(self, by_sample):
        return by_sample if self.samples_are_rows != self.transpose else by_sample.T

    def _labelled(self, values):
        frame = pd.DataFrame(values).rename(index="r{}é".format, columns="c{}".format)
        if self.drop_columns:
            frame.insert(1, "junk", 999.0)
        if self.drop_rows:
            frame.loc["junk"] = 777.0
        return frame.rename_axis(index="row")

    def _write_csv(self, values):
        frame = self._labelled(values)
        if self.pivot:
            frame = frame.melt(var_name="column", ignore_index=False)
        delimiter = self.delimiter or ("\t" if self.decimal else ",")
        text = frame.to_csv(
            sep=delimiter, decimal=self.decimal or ".", na_rep=self.missing_marks or ""
        )
        Path("a.csv").write_text(
            ("1 2\n3 4\n" if self.skip_lines else "") + text, self.encoding or "utf-8"
        )

    def _write_sparse(self, values):
        frame = self._labelled(values)
        kinds = ["Peaks"] * frame.shape[1]
        if self.feature_type:
            frame["other"] = 555.0
            kinds.append("Antibody Capture")
        counts = sparse.csr_matrix(frame.to_numpy())
        cells = anndata.AnnData(
            counts[::-1] if self.dataset else counts,
            pd.DataFrame(index=frame.index.astype(object)),
            pd.DataFrame({"feature_types": kinds}, frame.columns.astype(object), dtype=object),
            layers={"counts": counts},
        )
        cells.write_h5ad("a.h5ad")

    def _write_cube(self, values):
        cube = values.reshape(-1, 4, values.shape[1])
        np.save("a.npy", cube if self.band_axis is None else np.moveaxis(cube, 2, 0).copy())

    def _write_images(self, values):
        Path("a").mkdir()
        for k, pixels in enumerate(values.T):
            Image.fromarray(pixels.reshape(-1, 4).astype(np.uint8)).save(f"a/{k:02}.png")
