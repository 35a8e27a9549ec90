"""Time and peak memory on large, sparse and on-disk input. Needs 8 GB of disk."""

import tracemalloc
from argparse import Namespace
from pathlib import Path

import h5py
import numpy as np
import psutil
from scipy import io, sparse

from benchmarks.harness import best_of, print_table, run_command, run_parts
from benchmarks.matrices import cell_counts, spiky
from nlrm_cli import read_matrix
from nlrm_cli.model.problem import open_problem
from nlrm_cli.options.settings import Settings
from nlrm_cli.storage.products import both_products

_WIDTH = 2_000
_SLAB = 5_000


def measure(name: str, path: Path, scratch: Path, *options: object) -> dict[str, object]:
    report, seconds, peak = run_command("approximate", path, "-o", scratch / "result", *options)
    return {
        "input": name,
        "options": "`" + " ".join(map(str, options)) + "`",
        "storage": report["input"]["storage"],
        "seconds": f"{seconds:.1f}",
        "solve": f"{report['seconds']['solve']:.1f}",
        "bound": f"{report['seconds']['bound']:.1f}",
        "iterations": report["iterations"],
        "peak MB": f"{peak / 1e6:.0f}",
        "residual": f"{report['relative_residual']:.7f}",
    }


def in_memory(arguments: Namespace, scratch: Path) -> None:
    a = spiky(*((200, 100) if arguments.quick else (20_000, _WIDTH)))
    np.save(path := scratch / "dense.npy", a)
    name = f"{len(a):,}×{a.shape[1]:,} NPY, {a.nbytes / 1e6:.0f} MB"
    runs = [(), ("--memory", "100M")] + ([] if arguments.quick else [("--scheduler", "local")])
    print_table("Dense", [measure(name, path, scratch, "-r", 20, *more) for more in runs])


def sparse_input(arguments: Namespace, scratch: Path) -> None:
    entries = 50 if arguments.quick else 1000
    random = np.random.default_rng(0)
    places = random.integers(200_000, size=entries), random.integers(100_000, size=entries)
    few = sparse.coo_array((random.random(entries), places), shape=(200_000, 100_000))
    io.mmwrite(path := scratch / "few.mtx", few)
    rows = [measure(f"200,000×100,000 with {entries:,} entries", path, scratch, "-r", 10)]
    print_table("Sparse", rows)


def on_disk(arguments: Namespace, scratch: Path) -> None:
    slab, width = (20, 100) if arguments.quick else (_SLAB, _WIDTH)
    rows = []
    for slabs in 5, 50:  # the budget grows with them, so that both have to stream
        shape = (slabs * slab, width)
        npy = scratch / "tall.npy"
        hdf5 = scratch / "tall.h5"
        with npy.open("wb") as stream, h5py.File(hdf5, "w") as file:
            header = {"descr": "<f8", "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(stream, header)
            chunks = slab // 20, width // 4
            stored = file.create_dataset("a", shape, "f8", chunks=chunks, compression="lzf")
            for index in range(slabs):
                block = np.round(10 * spiky(slab, width, seed=index))  # counts, which compress
                stream.write(block.data)
                stored[index * slab : (index + 1) * slab] = block
        for kind, path in ("NPY", npy), ("HDF5 (LZF)", hdf5):
            name = f"{shape[0]:,}×{width:,} {kind}, {path.stat().st_size / 1e9:.1f} GB"
            rows.append(measure(name, path, scratch, "-r", 20, "--memory", f"{10 * slabs}M"))
    print_table("On disk", rows)


def traffic(arguments: Namespace, scratch: Path) -> None:
    m, n = (200, 100) if arguments.quick else (20_000, _WIDTH)
    rank = 20
    workers = 2
    repeats = 20
    np.save(path := scratch / "a.npy", spiky(m, n))
    u, v = np.ones((m, rank), np.float32), np.ones((n, rank), np.float32)
    with open_problem(read_matrix(path), Settings(scheduler="local", threads=workers)) as problem:
        before = psutil.net_io_counters().bytes_sent
        for _ in range(repeats):
            both_products(problem.matrix, u, v)
        sent = (psutil.net_io_counters().bytes_sent - before) / repeats
    model = 2 * (8 * m * rank + 8 * n * rank * workers)
    row = {"measured MB": f"{sent / 1e6:.1f}", "model MB": f"{model / 1e6:.1f}"}
    print_table("Bytes sent in one pass on a cluster", [row])


def text(arguments: Namespace, scratch: Path) -> None:
    side = 100 if arguments.quick else 2000
    rows = []
    for height in side // 10, side:
        np.savetxt(path := scratch / "a.csv", spiky(height, side), "%.8g", ",")
        ours = best_of(lambda: read_matrix(path))[0]
        theirs = best_of(lambda: np.loadtxt(path, delimiter=",", comments=None))[0]
        tracemalloc.start()
        read_matrix(path)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append(
            {"CSV": f"{height:,}×{side:,}", "seconds": f"{ours:.2f}"}
            | {"over numpy.loadtxt": f"{ours / theirs:.2f}×", "peak MB": f"{peak / 1e6:.0f}"}
        )
    print_table("Reading text", rows)


def writing(arguments: Namespace, scratch: Path) -> None:
    """The fit and the output of a cube and of single cells, each in a process of its own."""
    import anndata
    from spectral.io import envi

    lines, samples, bands = (20, 30, 40) if arguments.quick else (2500, 1000, 200)
    rows = []
    with (scratch / "cube.img").open("wb") as file:
        for line in range(lines):
            file.write(np.ascontiguousarray(spiky(samples, bands, line).T, "<f4").data)
    header = {"lines": lines, "samples": samples, "bands": bands, "data type": 4}
    envi.write_envi_header(scratch / "cube.hdr", header | {"interleave": "bil", "byte order": 0})
    shape = (200, 100) if arguments.quick else (50_000, 20_000)
    anndata.AnnData(cell_counts(*shape)).write_h5ad(scratch / "cells.h5ad")
    keep_zeros = "--like", scratch / "cells.h5ad", "--keep-zeros"
    for name, file, model, more, output, data in (
        (
            f"{lines:,}×{samples:,}×{bands} ENVI",
            "cube.hdr",
            ("-r", 4, "--memory", "300M"),
            (),
            "x.hdr",
            "x.img",
        ),
        (
            "{:,}×{:,} AnnData".format(*shape),
            "cells.h5ad",
            ("-r", 20, "--normalize", "--log1p"),
            keep_zeros,
            "x.h5ad",
            "x.h5ad",
        ),
    ):
        fit = run_command("approximate", scratch / file, *model, "-o", scratch / "fit")
        written = run_command("reconstruct", scratch / "fit", *more, "-o", scratch / output)
        rows.append(
            {
                "input": name,
                "fit: seconds": f"{fit.seconds:.1f}",
                "peak MB": f"{fit.peak_bytes / 1e6:.0f}",
            }
            | {"output GB": f"{(scratch / data).stat().st_size / 1e9:.1f}"}
            | {
                "writing: seconds": f"{written.seconds:.1f}",
                "its peak MB": f"{written.peak_bytes / 1e6:.0f}",
            }
        )
        (scratch / data).unlink()
    print_table("Writing X in the input's form", rows)


if __name__ == "__main__":
    run_parts(__doc__, in_memory, sparse_input, on_disk, traffic, text, writing)
