"""One matrix gives one answer, however it is kept."""

import threading
import tracemalloc

import anndata
import dask.array
import h5py
import numpy as np
import pytest
from scipy import io, sparse
from support.command import refusal, report_of, with_files_up_to
from support.matrices import assert_promises, counts, distance, product, rng

from nlrm_cli import approximate, compare, load_result, parts, read_matrix, spectrum, transform
from nlrm_cli.host.machine import available_memory, parse_size

A = counts(400, 150)
A[[0, 200]] = A[:, 17] = 0


def npy(a):
    np.save("a.npy", a)
    return read_matrix("a.npy")


def hdf5(**layout):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", data=A, **layout)
    return read_matrix("a.h5")


def h5ad(kind):
    anndata.AnnData(kind(A)).write_h5ad("a.h5ad")
    return read_matrix("a.h5ad")


def open_dataset():
    hdf5()
    return h5py.File("a.h5", "r+")["a"]


IN_MEMORY = {
    "by columns": np.asfortranarray,
    "csr": sparse.csr_array,
    "csc": sparse.csc_matrix,
    "coo": sparse.coo_array,
    "lists": np.ndarray.tolist,
}
STREAMED = {
    "npy": lambda: npy(A),
    "npy by columns": lambda: npy(np.asfortranarray(A, np.uint16)),
    "hdf5": hdf5,
    "hdf5 in chunks": lambda: hdf5(chunks=(32, 50), compression="gzip"),
    "h5ad csr": lambda: h5ad(sparse.csr_matrix),
    "h5ad csc": lambda: h5ad(sparse.csc_matrix),
    "h5py dataset": open_dataset,
    "dask": lambda: dask.array.from_array(A, chunks=(100, 60)),
}


@pytest.fixture(scope="module")
def expected():
    return approximate(A, 5).relative_residual


@pytest.mark.parametrize("kind", IN_MEMORY)
def test_kinds_in_memory_agree(kind, expected):
    result = approximate(IN_MEMORY[kind](A), 5)
    assert assert_promises(A, result, 5) == pytest.approx(expected, rel=1e-4)
    assert not product(result)[[0, 200]].any()


@pytest.mark.parametrize("kind", STREAMED)
def test_kinds_read_in_blocks_agree(kind, expected):
    result = approximate(STREAMED[kind](), 5, memory="340K", threads=1)
    assert result.report["input"]["storage"] == "disk"
    assert assert_promises(A, result, 5) == pytest.approx(expected, rel=1e-4)


def test_threads_change_the_answer_only_by_rounding():
    a = counts(1500, 700)
    one, three = (approximate(a, 4, threads=threads) for threads in (1, 3))
    assert assert_promises(a, three, 4) == pytest.approx(one.relative_residual, rel=1e-4)


def test_a_streamed_file_is_never_held_whole():
    table = npy(rng().random((20_000, 300)))
    tracemalloc.start()
    approximate(table, 2, memory="4M")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 300 * 8 / 3


def test_a_huge_and_nearly_empty_matrix_stays_sparse():
    places = rng(1).integers(200_000, size=300), rng(2).integers(100_000, size=300)
    a = sparse.coo_array((rng(3).random(300), places), shape=(200_000, 100_000))
    io.mmwrite("a.mtx", a)
    report = report_of("approximate", "a.mtx", "-r", 3)
    result, rows, columns = load_result("a-rank3"), *map(np.unique, places)
    x = (result.U[rows] * result.s) @ result.Vt[:, columns]
    assert x.min() >= 0
    assert not np.delete(result.U, rows, axis=0).any()
    assert distance(a.tocsr()[rows][:, columns], x) == pytest.approx(report["relative_residual"])


def test_alternating_refuses_what_it_cannot_make_dense():
    sparse.save_npz("a.npz", sparse.eye_array(100_000, format="csr"))
    assert "--method tangent" in refusal("approximate", "a.npz", "-r", 2, "--method", "alternating")


def test_every_analysis_takes_sparse_input():
    a = sparse.csr_array(A)
    result = approximate(A, 4)
    np.testing.assert_allclose(spectrum(a, 4).singular_values, result.s, rtol=1e-3)
    np.testing.assert_allclose(transform(result, a).coordinates, transform(result, A).coordinates)
    of_sparse, dense = (compare(kind, 4, methods="hals", starts=1).results for kind in (a, A))
    assert [row["mean"] for row in of_sparse] == pytest.approx(
        [row["mean"] for row in dense], rel=1e-4
    )


def test_the_default_budget_respects_a_container(tmp_path):
    for name, text in ("max", "5000000"), ("current", "3000000"), ("stat", "inactive_file 500000"):
        (tmp_path / f"memory.{name}").write_text(text)
    assert available_memory(tmp_path) == 2_500_000


def test_sizes_are_read_as_people_write_them():
    assert [parse_size(size) for size in ("500M", "1.5 GiB", "2kb", 77)] == [
        500 << 20,
        3 << 29,
        2048,
        77,
    ]


def test_a_compressed_file_is_unpacked_once(monkeypatch):
    table = hdf5(chunks=(32, 50), compression="gzip")
    read = []
    original = h5py.Dataset.__getitem__

    def counted(*arguments):
        read.append(values := original(*arguments))
        return values

    monkeypatch.setattr(h5py.Dataset, "__getitem__", counted)
    assert approximate(table, 5, memory="340K", threads=1).report["input"]["storage"] == "disk"
    assert A.size <= sum(values.size for values in read) < 2 * A.size


def test_a_full_scratch_disk_costs_only_speed(expected, tmp_path):
    hdf5(chunks=(32, 50), compression="gzip")
    (scratch := tmp_path / "scratch").mkdir()
    limited = with_files_up_to(A.nbytes // 2, TMPDIR=str(scratch))
    report = report_of("approximate", "a.h5", "-r", 5, "--memory", "340K", "-o", "x.h5", **limited)
    assert report["relative_residual"] == pytest.approx(expected, rel=1e-4)
    assert not list(scratch.iterdir())


def test_refits_on_two_threads_are_the_same_and_report_from_the_callers():
    a = sparse.csr_array(counts(900, 400))
    callers = set()
    one, two = (
        parts(a, 3, refits=4, threads=n, progress=lambda _: callers.add(threading.get_ident()))
        for n in (1, 2)
    )
    stabilities = ([part["stability"] for part in fit.report["parts"]] for fit in (one, two))
    np.testing.assert_allclose(*stabilities, atol=1e-3)
    assert callers == {threading.get_ident()}
