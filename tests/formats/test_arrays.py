"""Binary and sparse formats, written by their own producers."""

import gzip
import pickle
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import io, sparse
from support.matrices import as_array, counts, values_in

from nlrm_cli import InputError, ResourceError, approximate, read_matrix

A = counts(7, 5) + np.eye(7, 5)
FRAME = pd.DataFrame(A).rename(index="r{}".format, columns="c{}".format)
WRITERS = {
    "a.npy": lambda path: np.save(path, A),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(A, ">i2")),
    "a.npz": lambda path: np.savez_compressed(path, a=A, notes=np.arange(3)),
    "dense.mtx": lambda path: io.mmwrite(path, A),
    "a.mat": lambda path: io.savemat(path, {"n": 3, "title": "text", "a": A}),
    "a.xlsx": FRAME.to_excel,
    "a.parquet": FRAME.to_parquet,
    "sparse.mtx": lambda path: io.mmwrite(path, sparse.coo_array(A.astype(int))),
    "sparse.mat": lambda path: io.savemat(path, {"a": sparse.csc_array(A)}, do_compression=True),
} | {
    f"sparse_{kind}.npz": lambda path, kind=kind: sparse.save_npz(
        path, sparse.coo_array(A).asformat(kind)
    )
    for kind in ("csr", "csc", "coo", "dia", "bsr")
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_same_matrix_whatever_its_name(name):
    WRITERS[name](name)
    Path("unnamed").write_bytes(gzip.compress(Path(name).read_bytes()))
    for path in name, "unnamed":
        table = read_matrix(path)
        assert (as_array(table.data) == A).all()
        assert sparse.issparse(table.data) == name.startswith("sparse")
        assert approximate(table, 2).s == pytest.approx(approximate(A, 2).s, rel=1e-3)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("kept", [0.3, 0.8])
def test_a_truncated_file_is_refused(name, kept):
    WRITERS[name](name)
    content = Path(name).read_bytes()
    Path(name).write_bytes(content[: int(kept * len(content))])
    with pytest.raises(InputError, match=name):
        read_matrix(name)


@pytest.mark.parametrize("name", ["a.xlsx", "a.parquet"])
def test_tables_keep_their_labels(name):
    WRITERS[name](name)
    table = read_matrix(name)
    assert (list(table.row_labels), list(table.column_labels)) == (list(FRAME.index), list(FRAME))


@pytest.mark.parametrize(
    ("name", "package", "extra"),
    [("a.xlsx", "openpyxl", "excel"), ("a.parquet", "pyarrow.parquet", "parquet")],
)
def test_an_absent_extra_gives_the_line_that_installs_it(name, package, extra, monkeypatch):
    WRITERS[name](name)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ResourceError, match=rf'pip install "\.\[{extra}\]"'):
        read_matrix(name)


def test_several_matrices_are_listed_until_one_is_chosen():
    np.savez("two.npz", first=A, second=A.T)
    io.savemat("two.mat", {"first": A, "second": A.T})
    with pd.ExcelWriter("two.xlsx") as book:
        for sheet, a in ("first", A), ("second", A.T):
            pd.DataFrame(a).to_excel(book, sheet_name=sheet, header=False, index=False)
    for name in "two.npz", "two.mat", "two.xlsx":
        with pytest.raises(InputError, match=r"`dataset` one of first \(7 x 5\), second \(5 x 7\)"):
            read_matrix(name)
        assert (values_in(name, dataset="second") == A.T).all()


def test_a_sheet_may_have_a_title_margins_and_holes():
    book = openpyxl.Workbook()
    for row in ["Survey"], [], [None, "site", "a", "b"], [None, "x", 1, None], [None, "y", 3, 4.5]:
        book.active.append(row)
    book.save("a.xlsx")
    np.testing.assert_array_equal(values_in("a.xlsx"), [[1, np.nan], [3, 4.5]])


def test_a_formula_that_was_never_calculated_is_not_taken_for_a_hole():
    book = openpyxl.Workbook()
    for row in [1, 2], [3, "=A2*2"], [7, 1]:
        book.active.append(row)
    book.save("a.xlsx")
    with pytest.raises(InputError, match="B2"):
        read_matrix("a.xlsx")


def test_parquet_labels_are_found_wherever_pandas_puts_them():
    frame = pd.DataFrame({"id": [7, 3], "name": ["x", "y"], "a": [1, 2], "b": [3, 4], "kind": "k"})
    frame.set_index(pd.RangeIndex(2000, 2002, name="year")).to_parquet("a.parquet")
    table = read_matrix("a.parquet")
    assert (table.data.tolist(), table.row_labels[1]) == ([[1, 3], [2, 4]], "2001 | 3 | y | k")


def test_a_decimal_comma_applies_to_a_sheets_text_and_not_to_its_numbers():
    book = openpyxl.Workbook()
    for row in [1.125, "1,5"], [" "], [2, 2.25]:
        book.active.append(row)
    book.save("a.xlsx")
    assert values_in("a.xlsx", decimal=",").tolist() == [[1.125, 1.5], [2, 2.25]]


def test_a_vector_beside_the_real_data_is_not_taken_for_it():
    io.savemat("cube.mat", {"cube": np.ones((5, 4, 3)), "wavelengths": np.arange(3)})
    io.savemat("struct.mat", {"data": {"a": A}, "wavelengths": np.arange(3)})
    assert read_matrix("cube.mat").shape == (20, 3)
    assert (values_in("struct.mat") == A).all()


def test_text_among_parquet_numbers_is_named():
    FRAME.assign(note="x", more=1).to_parquet("a.parquet")
    with pytest.raises(InputError, match="column 'note'"):
        read_matrix("a.parquet")


@pytest.mark.parametrize("kind", [np.asarray, sparse.coo_array])
def test_symmetric_matrix_market_is_mirrored(kind):
    io.mmwrite("a.mtx", kind(A.T @ A), symmetry="symmetric")
    assert (values_in("a.mtx") == A.T @ A).all()


@pytest.mark.parametrize("entry", ["1 1 3.7", "1 1 3,7", "3 1 2", "0 1 2", "1 1"])
def test_a_bad_matrix_market_entry_is_placed(entry):
    Path("a.mtx").write_text(
        f"%%MatrixMarket matrix coordinate integer general\n2 2 2\n2 2 1\n{entry}\n"
    )
    with pytest.raises(InputError, match="line 4"):
        read_matrix("a.mtx")


def test_duplicate_entries_add_up_without_overflow():
    a = sparse.coo_array((np.uint8([200, 200]), ([0, 0], [1, 1])), shape=(2, 2))
    assert approximate(a, 1).s == pytest.approx([400])


def test_sparse_indices_out_of_range_are_refused():
    np.savez("a.npz", format="csr", shape=[2, 2], data=[1.0, 2], indices=[0, 900], indptr=[0, 1, 2])
    with pytest.raises(InputError, match="damaged"):
        approximate(read_matrix("a.npz"), 1)


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("sprung"),)


def test_nothing_is_unpickled():
    objects = np.full((2, 2), Trap())
    np.save("a.npy", objects)
    np.savez("a.npz", a=objects)
    np.savez("sparse.npz", format="csr", shape=[2, 2], data=objects)
    Path("a.pkl").write_bytes(pickle.dumps(Trap()))
    for name in "a.npy", "a.npz", "sparse.npz", "a.pkl":
        with pytest.raises(InputError):
            read_matrix(name)
    assert not Path("sprung").exists()
