"""Run the permutations on a Dask cluster, with the same results as on local threads."""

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
    raise InputError("dask_not_installed") from error

#: How long to wait for a connection to the scheduler, and for the cluster's first worker.
_CONNECT_SECONDS = 10
_WORKER_SECONDS = 600
#: Seconds to wait after a network error, so that the Dask client can notice a lost scheduler.
_NOTICE_SECONDS = 0.5
#: Each worker thread gets several tasks, so that a slow or lost worker delays little of the work.
_TASKS_PER_THREAD = 4
#: The tasks' counts are summed on the workers by a tree reduction with this many inputs per node.
_ADDED_AT_ONCE = 8


class _SharedData(distributed.WorkerPlugin):
    """Data that is sent once to every worker, including workers that join later.

    Dask's `scatter` is not enough, because scattered data is lost with the worker that holds it.
    """

    def __init__(self, content: Any) -> None:
        self.content = content


class _Cleanup(distributed.SchedulerPlugin):
    """Removes `_SharedData` from the scheduler and the workers if its sender is killed."""

    def __init__(self, data_name: str, sender: str) -> None:
        self.data_name, self.sender = data_name, sender

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self.sender:
            scheduler.remove_plugin(self.data_name)
            if self.data_name in scheduler.worker_plugins:
                scheduler.loop.add_callback(
                    scheduler.unregister_worker_plugin, None, self.data_name
                )


@contextmanager
def _on_every_worker(client: Any, content: Any) -> Iterator[str]:
    """Keep `content` on every worker during the `with` block, and yield its plugin's name."""
    name = f"awmeta-{uuid4().hex}"
    client.register_plugin(_Cleanup(name, client.id), name=name)
    try:
        client.register_plugin(_SharedData(content), name=name)
        yield name
    finally:
        for unregister in (client.unregister_worker_plugin, client.unregister_scheduler_plugin):
            if client.status == "running":
                # The plugin may never have arrived, or `_Cleanup` may have removed it already.
                with suppress(ValueError):
                    unregister(name)


def _count_blocks(blocks_name: str, counter_name: str, start: int, stop: int) -> Tally:
    """On a worker, run the counter over the blocks of permutations from `start` to `stop`."""
    plugins: Any = distributed.get_worker().plugins
    if counter_name not in plugins:
        # The permutation-counting object is not on this worker. Dask will retry the task if that
        # object is still on its way, or drop the task if the client has disconnected.
        raise distributed.Reschedule
    blocks, counter = plugins[blocks_name].content, plugins[counter_name].content
    tally = empty_tally(counter, blocks)
    with single_threaded_blas():
        for block in blocks[start:stop]:
            if counter_name not in plugins:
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
    """Send the blocks of permutations to a cluster, given a Dask client or scheduler address."""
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
    """Turn the various errors that Dask raises for a lost scheduler into one InputError."""
    address, connection = client.scheduler.address, client.scheduler_comm
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError):
            time.sleep(_NOTICE_SECONDS)
        if client.status == "running" and client.scheduler_comm is connection:
            raise
        raise InputError("scheduler_lost", address=address) from None


@contextmanager
def _without_reconnection_log() -> Iterator[None]:
    """Hide Dask's log messages about a lost scheduler, since awmeta raises its own error."""

    def should_log(record: logging.LogRecord) -> bool:
        cancelled = record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError)
        is_loss = str(record.msg).startswith(("Failed to reconnect", "Batched Comm Closed"))
        return not (cancelled or is_loss)

    loggers = [logging.getLogger(f"distributed.{part}") for part in ("client", "batched")]
    for logger in loggers:
        logger.addFilter(should_log)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(should_log)


def _connect(address: str) -> Any:
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            "scheduler_unreachable.address", address=address, detail=str(error)
        ) from None


def _check(client: Any) -> None:
    if not isinstance(client, distributed.Client):
        raise InputError("not_a_dask_client", given=repr(client))
    if client.status != "running":
        raise InputError("scheduler_unreachable.closed_client", status=client.status)


def _wait_for_a_worker(client: Any) -> None:
    if not client.nthreads():
        logging.getLogger("awmeta").warning("awmeta is waiting for the cluster's first worker.")
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError("cluster_without_workers", minutes=_WORKER_SECONDS // 60) from None
