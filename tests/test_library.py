"""What a Python caller may pass."""

import anndata
import pandas as pd
import pytest
from scipy import sparse
from support.matrices import assert_promises, counts

from nlrm_cli import InputError, OptionError, approximate, read_matrix


def test_anndata_keeps_its_names():
    cells = anndata.AnnData(sparse.csr_matrix(counts()))
    cells.var_names = [f"gene{j}" for j in range(40)]
    result = approximate(cells, 3)
    assert_promises(counts(), result, 3)
    assert result.column_labels[:2] == ["gene0", "gene1"]


def test_the_usual_mistakes_name_the_way_out():
    with pytest.raises(InputError, match="read_matrix"):
        approximate("a.csv", 1)
    with pytest.raises(InputError, match="'site'"):
        approximate(pd.DataFrame({"site": ["x", "y"], "a": [1, 2]}), 1)
    with pytest.raises(OptionError, match="dataset"):
        read_matrix("a.h5ad", layer="counts")
    with pytest.raises(OptionError, match="max_iter"):
        approximate(counts(), 1, iterations=5)
