import gzip
import subprocess
import sys
from pathlib import Path

import anndata
import h5py
import hdf5plugin
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse
from support.command import nlrm
from support.matrices import as_array, counts, values_in

from nlrm_cli import InputError, approximate, read_matrix

A = counts(8, 6)
ROWS = [f"r{i}" for i in range(8)]
COLUMNS = [f"Größe{j}" for j in range(6)]


def assert_table(table, a=A, rows=ROWS, columns=COLUMNS):
    assert (as_array(table.data) == a).all()
    assert (list(table.row_labels.fields[0]), list(table.column_labels)) == (rows, columns)


def encoded(names):
    return np.array([name.encode() for name in names])


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_anndata_gives_x_layers_and_raw_with_their_labels(kind):
    frames = pd.DataFrame(index=pd.Index(ROWS, name="cell")), pd.DataFrame(index=COLUMNS)
    cells = anndata.AnnData(kind(A), *frames, layers={"doubled": kind(2 * A)})
    cells.raw = cells
    cells[:, :4].copy().write_h5ad("a.h5ad", compression="gzip")
    assert_table(read_matrix("a.h5ad"), A[:, :4], ROWS, COLUMNS[:4])
    assert_table(read_matrix("a.h5ad", dataset="layers/doubled"), 2 * A[:, :4], ROWS, COLUMNS[:4])
    assert_table(read_matrix("a.h5ad", dataset="raw/X"))
    assert read_matrix("a.h5ad").data.sparse == (kind is not np.asarray)


def test_anndata_without_x_lists_its_layers():
    anndata.AnnData(layers={"spliced": A, "unspliced": A}, shape=A.shape).write_h5ad("a.h5ad")
    with pytest.raises(InputError, match=r"layers/spliced \(8 x 6\), layers/unspliced"):
        read_matrix("a.h5ad")


@pytest.mark.parametrize("version", [2, 3])
def test_a_10x_folder_and_file_give_the_same_factors_and_labels(version):
    columns = sparse.csc_array(A.astype(np.int32))
    symbols = [name.upper() for name in ROWS]
    Path("run").mkdir()
    io.mmwrite("run/matrix.mtx", columns)
    genes = "".join(
        f"{id}\t{name}\tGene Expression\n" for id, name in zip(ROWS, symbols, strict=True)
    )
    Path("run", "features.tsv" if version == 3 else "genes.tsv").write_text(genes)
    Path("run/barcodes.tsv").write_text("\n".join(COLUMNS) + "\n", encoding="utf-8")
    for path in list(Path("run").iterdir()) if version == 3 else []:
        Path(f"{path}.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    with h5py.File("run.h5", "w") as file:
        group = file.create_group("matrix" if version == 3 else "GRCh38")
        for name in "data", "indices", "indptr", "shape":
            group[name] = getattr(columns, name)
        ids, names = ("features/id", "features/name") if version == 3 else ("genes", "gene_names")
        group[ids], group[names], group["barcodes"] = map(encoded, (ROWS, symbols, COLUMNS))
    assert_table(read_matrix("run"))
    folder, file = (approximate(read_matrix(path), 2) for path in ("run", "run.h5"))
    assert (folder.U == file.U).all() and (folder.Vt == file.Vt).all()
    assert (folder.row_labels, folder.column_labels) == (file.row_labels, file.column_labels)


def test_loom():
    with h5py.File("a.loom", "w") as file:
        file["matrix"] = A
        file["layers/other"] = 2 * A
        file["row_attrs/Gene"] = encoded(ROWS)
        file["col_attrs/CellID"] = encoded(COLUMNS)
    assert_table(read_matrix("a.loom"))


def test_matlab_v73_is_turned_the_right_way_and_its_text_is_no_matrix():
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        file["dense"] = A.T
        file["words"] = np.full((4, 3), 97, np.uint16)
        columns = sparse.csc_array(A)
        group = file.create_group("thin")
        group["data"] = columns.data
        group["ir"] = columns.indices
        group["jc"] = columns.indptr
        group.attrs["MATLAB_sparse"] = np.uint64(8)
        for name, kind in ("dense", b"double"), ("thin", b"double"), ("words", b"char"):
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    with open("a.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert all((values_in("a.mat", dataset=name) == A).all() for name in ("dense", "thin"))
    with pytest.raises(InputError, match=r"one of dense \(8 x 6\), thin \(8 x 6\)$"):
        read_matrix("a.mat")


@pytest.mark.parametrize("kind", ["link", "virtual", "external"])
def test_data_in_another_file_is_read_only_when_asked_and_present(kind):
    with h5py.File("other", "w") as file:
        file["a"] = A
    with h5py.File("a.h5", "w") as file:
        if kind == "link":
            file["a"] = h5py.ExternalLink("other", "a")
        elif kind == "virtual":
            layout = h5py.VirtualLayout(A.shape, A.dtype)
            layout[:] = h5py.VirtualSource("other", "a", A.shape)
            file.create_virtual_dataset("a", layout)
        else:
            A.tofile("other")
            file.create_dataset("a", A.shape, A.dtype, external=[("other", 0, A.nbytes)])
    with pytest.raises(InputError, match="follow_links=True"):
        read_matrix("a.h5")
    assert (values_in("a.h5", follow_links=True) == A).all()
    Path("other").unlink()
    with pytest.raises(InputError, match="gone"):
        read_matrix("a.h5", follow_links=True)


def test_a_plugin_filter_is_loaded_when_needed():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", data=np.ones((40, 40)), **hdf5plugin.Zstd())
    assert "exactly" in nlrm("approximate", "a.h5", "-r", 1).stdout


def test_a_file_that_is_being_written_is_refused():
    script = "import h5py; f = h5py.File('a.h5', 'w'); f.flush(); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as writer:
        writer.stdout.readline()
        with pytest.raises(InputError, match="another program is writing"):
            read_matrix("a.h5")
        writer.communicate(b"\n")
