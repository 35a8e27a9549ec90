"""Run a function in a process of its own, under limits, without paying for its imports again."""

import gc
import multiprocessing
import os
import resource
import sys
from typing import NamedTuple

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        *("anndata", "h5py", "matplotlib.figure", "openpyxl", "pyarrow.parquet", "pytest"),
        *("nlrm_cli.analysis.parts", "nlrm_cli.commands.app", "nlrm_cli.commands.outputs.results"),
    ]
)


class Ending(NamedTuple):
    code: int  # below zero for a signal
    stderr: str


def forked(function, *arguments, **limits):
    """`limits` name the system's, such as `fsize=8000`. What the function returns is the code."""
    reader, writer = _CONTEXT.Pipe(duplex=False)
    child = _CONTEXT.Process(target=_run, args=(function, arguments, limits, writer))
    child.start()
    writer.close()
    with reader, open(reader.fileno(), "rb", closefd=False) as stream:
        stderr = stream.read().decode(errors="replace")
    child.join()
    return Ending(child.exitcode, stderr)


def _run(function, arguments, limits, stderr):
    os.dup2(stderr.fileno(), 2)
    sys.dont_write_bytecode = True  # a limit on the size of files would cut the caches short
    gc.freeze()
    for name, most in ({"core": 0} | limits).items():
        resource.setrlimit(getattr(resource, f"RLIMIT_{name.upper()}"), (most, most))
    code = function(*arguments)
    gc.collect()  # so that whatever would complain on the way out does
    sys.exit(code)
