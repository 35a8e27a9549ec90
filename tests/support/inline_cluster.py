"""A stand-in for a Dask cluster of two workers, which runs each task at once in this process.

Tasks and answers travel as pickles, as they do on a real one. That takes a hundred times as long
for each task, and `tests/storage/test_cluster.py` has it.
"""

import pickle
from concurrent.futures import Future
from contextlib import contextmanager
from types import SimpleNamespace
from unittest import mock

from nlrm_cli.storage.local import LocalMatrix


def _sent(value):
    return value.result() if isinstance(value, Future) else pickle.loads(pickle.dumps(value))


class _Client:
    def __init__(self, address, **options):
        pass

    def submit(self, function, *arguments, **placing):
        answer = function(*map(_sent, arguments))
        future = Future()
        future.set_result(answer if isinstance(answer, LocalMatrix) else _sent(answer))
        return future

    def gather(self, futures):
        return [future.result() for future in futures]

    def nthreads(self):
        return {"first": 1, "second": 1}

    def wait_for_workers(self, count, timeout):
        pass

    def close(self):
        pass


@contextmanager
def inline_cluster():
    worker = SimpleNamespace(
        memory_manager=SimpleNamespace(memory_limit=2**30), state=SimpleNamespace(nthreads=1)
    )
    with mock.patch.multiple("distributed", Client=_Client, get_worker=lambda: worker):
        yield
