"""Starting and ending the process quickly. The libraries are a million objects that live as long as it does."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def lasting() -> Iterator[None]:
    """For work that leaves little garbage, such as imports: the collector never looks at what is made here."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def skip_last_collection() -> None:
    """The system takes the memory back far sooner than Python can take it apart."""
    atexit.register(gc.freeze)


def collect_at_exit() -> None:
    """A user's policy may hold a file that is only written out when it is collected."""
    atexit.unregister(gc.freeze)
    atexit.register(gc.unfreeze)
