"""Long loops say how far they are, to whoever watches. Unless the command line does, nobody does."""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
Watcher = Callable[[Collection[Any], str], Iterable[Any]]

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def watched(items: Collection[T], doing: str) -> Iterable[T]:
    watcher = _watcher.get()
    return watcher(items, doing) if watcher else items


@contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)
