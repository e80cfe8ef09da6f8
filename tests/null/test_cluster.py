"""Analyses on a local Dask cluster of real worker processes."""

import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import cloudpickle
import distributed
import pytest

import awmeta
from awmeta.methods import rank_product
from tests.helpers import assert_same_result

# Workers cannot import this module, so its functions must be pickled whole.
cloudpickle.register_pickle_by_value(sys.modules[__name__])

STUDIES = awmeta.simulate(1500, 3, 7, missing=0.1)


@pytest.fixture(scope="module")
def client():
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=True, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def tasks_done(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


def test_the_result_is_the_local_one_and_every_worker_works(client):
    methods = ("aw", "fisher", "pearson", "random_effects")
    before = tasks_done(client)
    results = awmeta.compare(
        STUDIES, "condition", methods=methods, test="penalized_t", n_perms=600, client=client
    )
    for method, local in awmeta.compare(
        STUDIES, "condition", methods=methods, test="penalized_t", n_perms=600
    ).items():
        assert_same_result(results[method], local)
    assert all(count > before[worker] + 4 for worker, count in tasks_done(client).items())
    leftovers = client.run(lambda dask_worker: [n for n in dask_worker.plugins if "awmeta" in n])
    assert list(leftovers.values()) == [[], []]


def test_gene_sets_give_the_local_result(client):
    genes = STUDIES["study1"].var_names
    arguments = STUDIES, "condition", {f"set{i}": genes[20 * i : 20 * i + 20] for i in range(40)}
    assert_same_result(awmeta.pathways(*arguments, client=client), awmeta.pathways(*arguments))


@pytest.mark.parametrize("options", [{}, {"shuffle": "genes", "n_shuffles": 4}])
def test_the_rank_product_ranks_on_the_workers(client, monkeypatch, options):
    monkeypatch.setattr(rank_product, "_BATCH_ENTRIES", 1500 * 16)
    settings = {"method": "rank_product", "method_options": options, "n_perms": 40}
    local = awmeta.aw_meta(STUDIES, "condition", **settings)
    ranked, here = rank_product._mean_log_ranks, []
    monkeypatch.setattr(rank_product, "_mean_log_ranks", lambda *a: here.append(a) or ranked(*a))
    assert_same_result(awmeta.aw_meta(STUDIES, "condition", client=client, **settings), local)
    # Only the true labels were ranked in this process.
    assert len(here) == 1


def test_a_scheduler_address(client):
    result = awmeta.aw_meta(
        STUDIES, "condition", test="penalized_t", n_perms=100, client=client.scheduler.address
    )
    assert_same_result(
        result, awmeta.aw_meta(STUDIES, "condition", test="penalized_t", n_perms=100)
    )


def test_an_error_on_a_worker_reaches_the_caller(client):
    caller = os.getpid()

    def fails_on_workers(group, reference):
        if os.getpid() != caller:
            raise ZeroDivisionError("on a worker")
        return group.mean(axis=0) - reference.mean(axis=0)

    with pytest.raises(Exception, match="on a worker"):
        awmeta.aw_meta(STUDIES, "condition", test=fails_on_workers, n_perms=100, client=client)


def test_killing_a_worker_midway_changes_nothing(client, tmp_path):
    victim = min(client.run(os.getpid).values())
    calls, mark = [], str(tmp_path / "died")

    def difference(group, reference):
        calls.append(None)
        if os.getpid() == victim and len(calls) > 300:
            Path(mark).touch()
            os._exit(1)
        return group.mean(axis=0) - reference.mean(axis=0)

    result = awmeta.aw_meta(STUDIES, "condition", test=difference, n_perms=600, client=client)
    assert Path(mark).exists()
    assert_same_result(result, awmeta.aw_meta(STUDIES, "condition", test=difference, n_perms=600))


def start(*arguments):
    return subprocess.Popen([sys.executable, *arguments], stderr=subprocess.PIPE, text=True)


def long_run(address):
    code = f"""
import sys, awmeta
try:
    awmeta.aw_meta(awmeta.simulate(1500, 3, 20), "condition", test="penalized_t",
                   n_perms=10**6, client={address!r})
except awmeta.InputError as error:
    sys.exit(str(error))
"""
    return start("-c", code)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def is_busy(client):
    return any(client.processing().values())


def held(client):
    """List the plugins that awmeta has left on the scheduler and on the workers."""
    names = client.run_on_scheduler(
        lambda dask_scheduler: [*dask_scheduler.plugins, *dask_scheduler.worker_plugins]
    )
    for plugins in client.run(lambda dask_worker: list(dask_worker.plugins)).values():
        names += plugins
    return [name for name in names if "awmeta" in name]


def test_the_data_of_a_killed_caller_leaves_the_cluster(client):
    client.wait_for_workers(2)
    assert not held(client)
    with long_run(client.scheduler.address) as caller:
        try:
            wait_for(lambda: is_busy(client))
            with distributed.Client(client.scheduler.address, set_as_default=False):
                pass  # The caller's data must survive when another client disconnects.
            assert len(held(client)) == 8
        finally:
            caller.kill()
    wait_for(lambda: not held(client))


def test_a_lost_scheduler_is_one_message(tmp_path):
    note = tmp_path / "address"
    code = f"""
import pathlib, time, distributed
cluster = distributed.LocalCluster(
    1, 1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
)
while not any(worker.processing for worker in cluster.scheduler.workers.values()):
    if not pathlib.Path({str(note)!r}).exists():
        pathlib.Path({str(note)!r}).write_text(cluster.scheduler_address)
    time.sleep(0.1)
import os; os._exit(1)
"""
    with start("-c", code) as scheduler:
        try:
            wait_for(lambda: note.exists() and note.read_text())
            with long_run(note.read_text()) as caller:
                try:
                    stderr = caller.communicate(timeout=120)[1]
                finally:
                    caller.kill()
        finally:
            scheduler.kill()
    assert len([line for line in stderr.splitlines() if "compiling" not in line]) == 1, stderr
    assert f"scheduler at {note.read_text()} was lost" in stderr


def test_an_unreachable_scheduler(monkeypatch):
    monkeypatch.setattr("awmeta.null.cluster._CONNECT_SECONDS", 0.5)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(awmeta.InputError, match="no Dask scheduler could be reached"):
            awmeta.aw_meta(STUDIES, "condition", test="penalized_t", client=address)


def test_something_that_is_no_client():
    with pytest.raises(awmeta.InputError, match="takes a distributed"):
        awmeta.aw_meta(STUDIES, "condition", test="penalized_t", client=4)
