"""Passes over the permutations on a Dask cluster, with the same counters as on threads."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

import numpy as np

from .._threads import single_threaded_blas
from ..errors import InputError
from .passes import Block, Counter, Tally, add_tallies, empty_tally

try:
    import distributed
except ImportError as error:
    raise InputError(
        "client= needs Dask: run `pip install distributed`, here and on every worker."
    ) from error

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 600
#: A call can fail just before the client notices that its scheduler is gone.
_NOTICE_SECONDS = 0.5
#: Several tasks each, so that a slow or lost worker holds little back.
_TASKS_PER_THREAD = 4
_ADDED_AT_ONCE = 8


class _Parcel(distributed.WorkerPlugin):
    """Reaches each worker once, also one that joins later.

    Scattered data would not do: it is lost with the worker that holds it.
    """

    def __init__(self, content: Any) -> None:
        self.content = content


class _Sweeper(distributed.SchedulerPlugin):
    """Takes a parcel off the scheduler and the workers if its sender is killed."""

    def __init__(self, parcel: str, sender: str) -> None:
        self.parcel, self.sender = parcel, sender

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self.sender:
            scheduler.remove_plugin(self.parcel)
            if self.parcel in scheduler.worker_plugins:
                scheduler.loop.add_callback(scheduler.unregister_worker_plugin, None, self.parcel)


@contextmanager
def _on_every_worker(client: Any, content: Any) -> Iterator[str]:
    name = f"awmeta-{uuid4().hex}"
    client.register_plugin(_Sweeper(name, client.id), name=name)
    try:
        client.register_plugin(_Parcel(content), name=name)
        yield name
    finally:
        for unregister in (client.unregister_worker_plugin, client.unregister_scheduler_plugin):
            if client.status == "running":
                with suppress(ValueError):  # It never arrived, or the sweeper came first.
                    unregister(name)


def _count_blocks(blocks_name: str, counter_name: str, start: int, stop: int) -> Tally:
    parcels: Any = distributed.get_worker().plugins
    if counter_name not in parcels:
        raise distributed.Reschedule  # Dropped for good if the caller has given up.
    blocks, counter = parcels[blocks_name].content, parcels[counter_name].content
    tally = empty_tally(counter, blocks)
    with single_threaded_blas():
        for block in blocks[start:stop]:
            if counter_name not in parcels:
                raise distributed.Reschedule
            counter.count(block, tally)
    return tally


@dataclass(frozen=True)
class ClusterRunner:
    client: Any
    blocks: Sequence[Block]
    blocks_name: str

    def run(self, counter: Counter, advance: Callable[[int], object]) -> Tally:
        client = self.client
        n_tasks = _TASKS_PER_THREAD * max(sum(client.nthreads().values()), 1)
        shares = np.array_split(np.arange(len(self.blocks)), min(n_tasks, len(self.blocks)))
        with _on_every_worker(client, counter) as counter_name:
            sizes = {}
            for share in shares:
                first, last = int(share[0]), int(share[-1])
                task = client.submit(_count_blocks, self.blocks_name, counter_name, first, last + 1)
                sizes[task] = self.blocks[last].stop - self.blocks[first].start
            total = self._add_on_workers(list(sizes))
            try:
                for task in distributed.as_completed(sizes, loop=client.loop):
                    if task.status in ("error", "cancelled"):
                        task.result()
                    advance(sizes[task])
                return total.result()
            finally:
                if client.status == "running":
                    client.cancel([*sizes, total])

    def _add_on_workers(self, tasks: list[Any]) -> Any:
        while len(tasks) > 1:
            tasks = [
                self.client.submit(add_tallies, *tasks[i : i + _ADDED_AT_ONCE])
                for i in range(0, len(tasks), _ADDED_AT_ONCE)
            ]
        return tasks[0]


@contextmanager
def cluster_runner(client: Any, blocks: Sequence[Block]) -> Iterator[ClusterRunner]:
    """`client` is a Dask client, or the address of a scheduler."""
    with ExitStack() as stack:
        if isinstance(client, str):
            stack.enter_context(_without_reconnection_log())
            client = stack.enter_context(_connect(client))
        _check(client)
        stack.enter_context(_reporting_loss(client))
        _wait_for_a_worker(client)
        yield ClusterRunner(client, blocks, stack.enter_context(_on_every_worker(client, blocks)))


@contextmanager
def _reporting_loss(client: Any) -> Iterator[None]:
    """Dask raises one of many errors, depending on the call that finds the scheduler gone."""
    address, connection = client.scheduler.address, client.scheduler_comm
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError):
            time.sleep(_NOTICE_SECONDS)
        if client.status == "running" and client.scheduler_comm is connection:
            raise
        raise InputError(
            f"The Dask scheduler at {address} was lost during the analysis, so there is no result. "
            "Start it again and rerun, or leave client= out to run locally."
        ) from None


@contextmanager
def _without_reconnection_log() -> Iterator[None]:
    """Dask reports a lost scheduler too, with a traceback if we close while it reconnects."""

    def is_news(record: logging.LogRecord) -> bool:
        cancelled = record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError)
        return not (cancelled or str(record.msg).startswith("Failed to reconnect"))

    logger = logging.getLogger("distributed.client")
    logger.addFilter(is_news)
    try:
        yield
    finally:
        logger.removeFilter(is_news)


def _connect(address: str) -> Any:
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"client={address!r}: no Dask scheduler could be reached there ({error}). Check the "
            "address, which looks like 'tcp://host:8786', or leave client= out to run locally."
        ) from None


def _check(client: Any) -> None:
    if not isinstance(client, distributed.Client):
        raise InputError(
            f"client= takes a distributed.Client or a scheduler's address, not {client!r}."
        )
    if client.status != "running":
        raise InputError(
            f"The Dask client in client= is {client.status}, so its scheduler cannot be reached. "
            "Connect again, or leave client= out to run locally."
        )


def _wait_for_a_worker(client: Any) -> None:
    if not client.nthreads():
        logging.getLogger("awmeta").warning("awmeta is waiting for the cluster's first worker.")
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The cluster in client= had no worker for {_WORKER_SECONDS // 60} minutes. "
                "Start some, or leave client= out to run locally."
            ) from None
