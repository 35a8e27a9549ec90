"""The Python examples in the manual of release 0.1.0, which must keep working as they are."""

# ruff: noqa: E402

import numpy as np

import nlrm_cli

a = np.load("sample_data/digits.npy")
result = nlrm_cli.approximate(a, rank=20)
assert ((result.U * result.s) @ result.Vt).min() >= 0
assert result.lower_bound <= result.relative_residual

table = nlrm_cli.read_matrix("sample_data/counts_with_holes.csv")
nlrm_cli.save_result(nlrm_cli.approximate(table, "auto", missing="fit"), "fit.h5")

result = nlrm_cli.load_result("fit.h5")
filled = nlrm_cli.reconstruct(result, fill=table)
new = nlrm_cli.transform(result, nlrm_cli.read_matrix("sample_data/new_counts.csv"), "columns")
assert filled.min() >= 0 and (result.U @ new.coordinates.T).min() >= 0

import anndata

cells = anndata.AnnData(a, layers={"counts": a})
result = nlrm_cli.approximate(cells.layers["counts"], 10)
cells.obsm["X_nlrm"], cells.varm["nlrm"] = result.U * result.s, result.Vt.T

moments = []
nlrm_cli.approximate(a, 10, progress=moments.append)
assert moments[0].stage == "starting"

from sklearn.cluster import KMeans
from sklearn.pipeline import make_pipeline

model = nlrm_cli.NLRM(n_components=15)
clusters = make_pipeline(model, KMeans(10, random_state=0)).fit_predict(a)
assert model.inverse_transform(model.transform(a[:5])).min() >= 0
