"""Running one job over many items, so that a worker's death costs only the item in its hands."""

import multiprocessing
import signal
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any, TypeAlias

from structkf.errors import InputError

Job: TypeAlias = Callable[[Any], str | None]
"""Does one item, and returns None or the reason that it could not."""

KILLED = "Its worker died twice, perhaps for lack of memory."


def on_processes(job: Job, items: Sequence[Any], workers: int) -> Iterator[tuple[Any, str | None]]:
    """Each item with its outcome, as it ends. An item whose worker died is tried once more."""
    context = multiprocessing.get_context("spawn")
    waiting = deque((item, False) for item in items)
    busy: dict[Any, tuple[Any, Any, bool]] = {}
    idle: list[tuple[Any, Any]] = []
    processes = []
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                if not idle:
                    ours, theirs = context.Pipe()
                    processes.append(context.Process(target=_serve, args=(theirs,), daemon=True))
                    processes[-1].start()
                    theirs.close()
                    # As an argument, a large job would block start() if the worker died first.
                    with suppress(OSError):
                        ours.send(job)
                    idle.append((ours, processes[-1]))
                (pipe, process), (item, retried) = idle.pop(), waiting.popleft()
                busy[pipe] = process, item, retried
                with suppress(OSError):  # a dead worker shows when its answer is read
                    pipe.send(item)
            answered: list[Any] = wait(list(busy))
            for pipe in answered:
                process, item, retried = busy.pop(pipe)
                try:
                    outcome = pipe.recv()
                    idle.append((pipe, process))
                except (EOFError, OSError):
                    outcome = KILLED
                    if not retried:
                        waiting.append((item, True))
                        continue
                yield item, outcome
    finally:
        for process in processes:
            process.kill()
            process.join()


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    with suppress(EOFError, OSError):
        job = pipe.recv()
        while True:
            pipe.send(job(pipe.recv()))


def on_dask(job: Job, items: Sequence[Any], address: str) -> Iterator[tuple[Any, str | None]]:
    """The same on the Dask cluster whose scheduler is at ``address``."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError(
            'A scheduler needs Dask. Install the "dask" extra: pip install "dask[distributed]"'
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f'No Dask scheduler answers at "{address}": {error}') from None
    with client:
        # A task's result is rebuilt after its worker dies, which scattered data are not.
        shared = client.submit(_same, job, pure=False)
        futures = {client.submit(_call, shared, item, pure=False): item for item in items}
        suspects = []
        for future in as_completed(futures, loop=client.loop):
            if future.status == "finished":
                yield futures[future], future.result()
            else:
                suspects.append(futures[future])
        # Dask blames every task that was on a dying worker, so each gets a turn by itself.
        for item in suspects:
            future = client.submit(job, item, pure=False)
            fault = future.exception()
            yield item, future.result() if fault is None else f"Its worker failed: {fault}"


def _same(job: Job) -> Job:
    return job


def _call(job: Job, item: Any) -> str | None:
    return job(item)
