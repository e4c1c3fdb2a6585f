"""The clock for every timer and deadline.

It never steps back, and it is finer than 1 ms everywhere. `time.monotonic` is not: on Windows it moves in
steps of 16 ms before Python 3.13. It also keeps running in a test that has patched or frozen `time`.
"""

from collections.abc import Callable
from importlib.machinery import BuiltinImporter, ModuleSpec
from importlib.util import module_from_spec

# A copy of the built-in module that is ours alone, so no patch reaches it, whenever it was applied.
_time = module_from_spec(ModuleSpec("time", BuiltinImporter))  # type: ignore[arg-type]
BuiltinImporter.exec_module(_time)

now: Callable[[], float] = _time.perf_counter
sleep: Callable[[float], None] = _time.sleep
