"""The decorators for the few inner loops that NumPy cannot express."""

import contextlib
import inspect
import os
from collections.abc import Callable
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _TolerantCache(FunctionCache):
    """A damaged file or a full disk costs a compilation. numba's own cache would raise."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        """numba watches only a function's own file, and not those of the functions it calls."""
        function = self._py_func
        named = map(function.__globals__.get, function.__code__.co_names)
        files = [inspect.getfile(f.py_func) for f in named if isinstance(f, Dispatcher)]
        return super()._index_key(sig, codegen), tuple(map(os.path.getmtime, files))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling damaged bytes can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


def compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile on first use, and keep the machine code on disk where that is possible.

    Python sees Ctrl-C only between such calls, so a loop that can run long must come in parts.
    """
    dispatcher: Any = numba.njit(function, **_OPTIONS, **options)
    with contextlib.suppress(RuntimeError):  # no folder is writable
        dispatcher._cache = _TolerantCache(function)
    return dispatcher


def in_place(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a loop that makes no arrays. Without reference counts it compiles in half the time."""
    return compiled(function, _nrt=False, no_rewrites=True)


def inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `in_place`, for a function that only compiled code may call."""
    return compiled(function, _nrt=False, no_rewrites=True, no_cpython_wrapper=True)
