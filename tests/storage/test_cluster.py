"""Against real clusters of worker processes, on loopback."""

import os
import signal
import socket

import dask.array
import distributed
import numpy as np
import psutil
import pytest
from scipy import sparse
from support.command import refusal, start, wait_for
from support.matrices import assert_model_promises, assert_promises, counts, rng, with_holes

from nlrm_cli import ResourceError, approximate, load_result, parts, read_matrix

A = counts(300, 120)
A[5] = 0


def new_cluster(workers):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )


@pytest.fixture(scope="module")
def client():
    with new_cluster(2) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="module")
def expected():
    return approximate(A, 4).relative_residual


def on_disk():
    np.save("a.npy", A)
    return read_matrix("a.npy")


@pytest.mark.parametrize(
    "make", [on_disk, lambda: sparse.csc_array(A), lambda: dask.array.from_array(A, (70, 50))]
)
def test_a_cluster_gives_the_answer_of_one_process(make, client, expected):
    result = approximate(make(), 4, scheduler=client.scheduler.address)
    assert result.report["input"]["storage"] == "cluster"
    assert assert_promises(A, result, 4) == pytest.approx(expected, rel=1e-4)


def test_a_killed_worker_changes_nothing(client):
    client.wait_for_workers(2)
    undisturbed = approximate(on_disk(), 4, scheduler=client.scheduler.address)
    victims = list(client.run(os.getpid).values())[:1]

    def kill_a_worker(moment):
        if moment.iteration == 2 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    result = approximate(on_disk(), 4, scheduler=client.scheduler.address, progress=kill_a_worker)
    assert not victims
    assert assert_promises(A, result, 4) == pytest.approx(undisturbed.relative_residual, rel=1e-9)


def test_a_file_that_the_workers_cannot_see_is_named(client):
    table = on_disk()
    os.remove("a.npy")
    with pytest.raises(ResourceError, match=r"a\.npy: the worker .* cannot read it"):
        approximate(table, 4, scheduler=client.scheduler.address)


def test_a_scheduler_without_workers_is_refused():
    with new_cluster(0) as cluster, pytest.raises(ResourceError, match="has no workers"):
        approximate(A, 4, scheduler=cluster.scheduler_address)


def test_an_unreachable_scheduler_gets_one_line():
    on_disk()
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = "tcp://{}:{}".format(*reserved.getsockname())
        assert address in refusal("approximate", "a.npy", "-r", 4, "--scheduler", address)


def test_the_local_cluster_listens_on_loopback_only(expected):
    on_disk()
    options = "--scheduler", "local", "--threads", 2, "--checkpoint", "state", "-q"
    process = start("approximate", "a.npy", "-r", 4, *options)
    wait_for(lambda: os.path.exists("state"), process)
    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
    hosts = {c.laddr.ip for p in family for c in p.net_connections() if c.status == "LISTEN"}
    assert process.communicate() == (b"", b"")
    assert hosts == {"127.0.0.1"}
    assert assert_promises(A, load_result("a-rank4"), 4) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("loss", "holes"), [("kl", 0), ("kl", 0.1), ("l1", 0), ("l1", 0.1), ("weighted", 0)]
)
def test_every_loss_runs_on_a_cluster(loss, holes, client):
    np.save("a.npy", a := with_holes(counts(40, 30), holes))
    model = {"weights": rng().uniform(0.5, 2, a.shape)} if loss == "weighted" else {"loss": loss}
    options = model | {"missing": "fit", "shrink": 0, "max_iter": 8}
    result = approximate(read_matrix("a.npy"), 2, scheduler=client.scheduler.address, **options)
    assert result.report["input"]["storage"] == "cluster"
    alone = approximate(a, 2, **options).report["loss"]["value"]
    assert assert_model_promises(a, result, **model) == pytest.approx(alone, rel=1e-3)


def test_parts_run_on_a_cluster(client):
    fit = parts(on_disk(), 2, scheduler=client.scheduler.address, starts=1, refits=0)
    assert fit.relative_residual == pytest.approx(parts(A, 2, starts=1).relative_residual, 1e-3)
