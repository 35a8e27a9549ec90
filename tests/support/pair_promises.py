"""What every answer promises, recomputed from the file that was written and from the job's data."""

import json
from functools import cached_property

import h5py
import numpy as np

from support.command import nlrm
from support.matrices import distance, loss_of
from support.pair_jobs import FEATURES, INPUTS, SAMPLES


class Written:
    """The answer in fit.h5, with the samples as rows."""

    def __init__(self, job):
        self.job = job
        self.stored = {}
        with h5py.File("fit.h5") as file:
            file.visititems(self._keep)
        self.report = json.loads(self.stored["report"])
        if job.command == "parts":
            left, right = self.stored["W"], self.stored["H"]
            self.amounts, self.profiles = (
                (left, right) if job.samples_are_rows else (right.T, left.T)
            )
            self.parts = self.report["parts"]
        else:
            left = self.stored["U"] * self.stored["s"]
            right = self.stored["Vt"]
        self.x = self.by_sample(left @ right)

    def _keep(self, name, node):
        if isinstance(node, h5py.Dataset):
            self.stored[name] = node[()]

    def by_sample(self, array):
        return array if self.job.samples_are_rows else array.T

    @cached_property
    def a(self):
        """The data as it was fitted."""
        job = self.job
        a = self.job.data
        a = np.maximum(a, 0) if job.negative == "clip" else a
        a = np.nan_to_num(a) if job.missing == "zero" else a
        if job.normalize or job.normalize_to:
            totals = _totals_with_holes_filled(a)
            a = a * ((job.normalize_to or np.median(totals)) / totals)[:, None]
        return np.log1p(a) if job.log1p else a

    @cached_property
    def scales(self):
        if self.job.scale == "none":
            return 1
        sides = self.stored["model/row_scales"], self.stored["model/column_scales"]
        return self.by_sample(np.outer(*sides))

    def loss_at(self, x):
        return loss_of(self.a / self.scales, x / self.scales, self.job.loss, self.job.entry_weights)

    @cached_property
    def foreign_batch(self):
        """For each sample and part, whether that part is another batch's own."""
        owners = [part["batch"] for part in self.parts]
        return np.array(
            [[owner not in (None, "ab"[k]) for owner in owners] for k in self.job.batches]
        )


def _totals_with_holes_filled(a):
    """By the fit of rank one that has the observed sums."""
    observed = ~np.isnan(a)
    totals = np.nansum(a, axis=1)
    for _ in range(50):
        shares = np.nansum(a, axis=0) / (totals @ observed)
        totals = np.nansum(a, axis=1) / (observed @ shares) * shares.sum()
    return totals


def signs(answer):
    assert answer.x.shape == (SAMPLES, FEATURES)
    assert answer.x.min() >= 0
    if answer.job.command == "parts":
        assert answer.amounts.min() >= 0 and answer.profiles.min() >= 0
        np.testing.assert_allclose(answer.profiles.sum(axis=1), 1)


def loss(answer):
    report = answer.report
    value = answer.loss_at(answer.x)
    np.testing.assert_allclose(report["relative_residual"], distance(answer.a, answer.x), rtol=1e-4)
    np.testing.assert_allclose(report["loss"]["value"] or np.inf, value, rtol=1e-4)
    assert (report["loss"]["lower_bound"] or 0) <= value * (1 + 1e-9)


def closeness(answer):
    """No options make an answer that is useless, or that misses what was asked for."""
    assert distance(answer.a, answer.x) <= (answer.job.target_residual or 0.75)
    assert np.isfinite(answer.loss_at(answer.x))


def known_profiles(answer):
    """Each is as it was given, up to its size. So its structural zeros are zeros."""
    places = [part["known"] for part in answer.parts]
    if answer.job.select != "common":
        count = len(answer.job.catalogue) if answer.job.known else 0
        assert [place for place in places if place is not None] == list(range(count))
    for place, profile in zip(places, answer.profiles, strict=True):
        if place is not None:
            given = answer.job.catalogue[place]
            ours, theirs = profile[given >= 0], given[given >= 0]
            np.testing.assert_allclose(ours / ours.sum(), theirs / theirs.sum(), rtol=1e-11)


def batches(answer):
    owners = [part["batch"] for part in answer.parts if part["batch"]]
    assert owners == (["a", "b"] if answer.job.batch else [])
    assert not answer.amounts[answer.foreign_batch].any()


def fractions(answer):
    job = answer.job
    shared = [part["batch"] is None for part in answer.parts]
    amounts = answer.amounts[:, shared]
    profiles = answer.profiles[shared]
    size = job.fractions or ("length" if job.input == "cube" else "sum")
    if size == "length":
        amounts = amounts * np.linalg.norm(profiles, axis=1)
    elif size == "given":
        given = job.catalogue[[part["known"] for part in answer.parts if part["batch"] is None]]
        amounts = amounts * (profiles * (given >= 0)).sum(axis=1) / np.nansum(given, axis=1)
    expected = amounts / np.maximum(amounts.sum(axis=1, keepdims=True), 1e-300)
    np.testing.assert_allclose(answer.by_sample(answer.stored["fractions"]), expected, atol=1e-9)


def intervals(answer):
    assert ("amount_intervals/low" in answer.stored) == answer.job.intervals
    if answer.job.intervals:
        low, high = (
            answer.stored[f"amount_intervals/{end}"].reshape(-1, SAMPLES).T
            for end in ("low", "high")
        )
        assert np.isfinite(high).all() and (low <= high).all()
        assert not high[answer.foreign_batch].any()


def expected_q(answer):
    job = answer.job
    rank = answer.report["rank"]
    if not job.uncertainty:
        assert answer.report["expected_q"] is None
        return
    unknowns = rank * (SAMPLES + FEATURES)
    if job.command == "parts":
        free = answer.amounts > 0 if job.select in ("each", "pooled") else ~answer.foreign_batch
        unknowns = free.sum() + sum(
            FEATURES if part["known"] is None else np.isnan(job.catalogue[part["known"]]).sum()
            for part in answer.parts
        )
    freedom = np.isfinite(answer.a).sum() - unknowns
    assert answer.report["expected_q"] == (freedom if freedom > 0 else None)


def transform(answer):
    """The same data gets the same amounts again, or coordinates that fit at least as well."""
    job = answer.job
    axis = "rows" if job.samples_are_rows else "columns"
    nlrm(
        "transform",
        "fit.h5",
        INPUTS[job.input],
        *job.flags_for_transform(),
        "--axis",
        axis,
        "-o",
        "again.npy",
    )
    again = np.load("again.npy")
    if job.command == "parts":
        assert distance(answer.amounts, again) < 0.01
        return
    x = again @ (answer.stored["Vt"] if job.samples_are_rows else answer.stored["U"].T)
    assert x.min() >= 0
    assert answer.loss_at(x) <= 1.01 * answer.loss_at(answer.x)


_OF_ANY_FIT = [signs, loss, closeness, expected_q, transform]
PROMISES = {
    "approximate": _OF_ANY_FIT,
    "parts": [*_OF_ANY_FIT, known_profiles, batches, fractions, intervals],
}
