"""A result that is loaded or unpickled knows all that the fit knew of itself."""

import pickle
from dataclasses import asdict

import numpy as np
import pytest
from support.matrices import counts, rng

from nlrm_cli import approximate, load_result, parts, save_result
from nlrm_cli.result import state_of

KNOWN = rng(1).dirichlet(np.ones(40), 4)
BATCHES = ["x", "y", "z"] * 20


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (approximate, {}),
        (approximate, {"axis": "columns", "normalize": True, "log1p": True}),
        (approximate, {"scale": "poisson"}),
        (approximate, {"weights": rng(2).uniform(1, 2, (60, 40))}),
        (parts, {"axis": "columns", "loss": "kl", "refits": 0}),
        (parts, {"known": KNOWN, "loss": "kl", "select": "pooled", "refits": 0}),
        (parts, {"known": 3 * KNOWN, "select": "common", "fractions": "given", "rank": 0}),
        (parts, {"batch": BATCHES, "scale": "poisson", "variable_features": 20, "axis": "rows"}),
    ],
)
def test_the_state_comes_back_whole(function, options):
    fit = function(counts(), **{"rank": 2} | options)
    save_result(fit, "folder")
    save_result(fit, "file.h5")
    for again in load_result("folder"), load_result("file.h5"), pickle.loads(pickle.dumps(fit)):
        np.testing.assert_equal(asdict(state_of(again)), asdict(state_of(fit)))
