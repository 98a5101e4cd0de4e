"""Run chunks of work in order, here or on an executor, with a progress bar for long runs."""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from typing import TypeVar

_Chunk = TypeVar("_Chunk")
_Result = TypeVar("_Result")

# The most chunks that are submitted and not yet read.
IN_FLIGHT = 128
# Seconds before a progress bar appears.
PATIENCE = 2.0


def in_order(
    work: Callable[[_Chunk], _Result], chunks: Iterable[_Chunk], executor: Executor | None
) -> Iterator[_Result]:
    """`map`, on an executor if there is one. What is pending after an error is cancelled."""
    if executor is None:
        yield from map(work, chunks)
        return
    pending: deque[Future[_Result]] = deque()
    try:
        for chunk in chunks:
            pending.append(executor.submit(work, chunk))
            if len(pending) >= IN_FLIGHT:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def _is_watched() -> bool:
    """Whether there is a terminal or a notebook to draw on."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


@contextmanager
def progress(total: int) -> Iterator[Callable[[int], object]]:
    """A function to call with each number of samples done."""
    if not (_is_watched() and find_spec("tqdm")):
        yield lambda _: None
        return
    tqdm = import_module("tqdm.auto").tqdm
    with tqdm(total=total, unit=" samples", delay=PATIENCE, leave=False) as bar:
        yield bar.update
