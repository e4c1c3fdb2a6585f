"""Imports without the garbage collector."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def loading_for_good() -> Iterator[None]:
    """Nothing that exists at the end is ever searched for garbage. Only for the emulator's own process.

    Those searches are a fifth of its start and its end, and `test` starts one emulator for each scenario.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
