"""What a Python caller may pass."""

import doctest
import inspect
import json
import re
import subprocess
import sys

import anndata
import pandas as pd
import pytest
from scipy import sparse
from support.matrices import assert_promises, counts

import nlrm
import nlrm_cli
from nlrm_cli import InputError, OptionError, approximate, read_matrix, report_types

FUNCTIONS = [name for name in nlrm_cli.__all__ if name.islower() and name[0] != "_"]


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


@pytest.mark.parametrize("name", [*FUNCTIONS, "NLRM", "Parts"])
def test_each_docstring_names_every_parameter_and_its_example_runs(name):
    thing = getattr(nlrm, name)
    parameters = inspect.signature(thing).parameters.values()
    documented = inspect.getdoc(thing).partition("Parameters")[2]
    assert [
        p.name for p in parameters if not re.search(rf"^(\w+, )*{p.name}\b", documented, re.M)
    ] == []
    assert all(p.annotation is not p.empty and p.kind is not p.VAR_KEYWORD for p in parameters)
    outcome = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(thing.__doc__, {}, name, None, 0)
    )
    assert outcome.attempted and not outcome.failed


def test_both_names_of_the_package_give_the_same_things():
    assert all(getattr(nlrm, name) is getattr(nlrm_cli, name) for name in nlrm_cli.__all__)


def test_a_report_has_the_keys_that_its_type_declares():
    result = approximate(counts(), 2)
    for report, declared in (
        (result.report, report_types.ApproximateReport),
        (nlrm.parts(counts(), 2, refits=0).report, report_types.PartsReport),
        (nlrm.spectrum(result).report, report_types.SpectrumReport),
        (nlrm.transform(result, counts()).report, report_types.TransformReport),
        (nlrm.compare(counts(), 2, methods=[]).report, report_types.ComparisonReport),
    ):
        assert declared.__required_keys__ <= report.keys() <= declared.__annotations__.keys()
        assert json.loads(json.dumps(report, allow_nan=False)) == report


def test_the_help_loads_no_numerical_library():
    script = (
        "import sys, atexit; atexit.register(lambda: print(*sys.modules)); "
        "from nlrm.__main__ import main; main()"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, "--help"], text=True).split()
    assert "Commands:" in printed and not {"numpy", "scipy", "matplotlib", "rich"} & set(printed)
