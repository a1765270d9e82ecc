"""Refuses an array that this machine cannot hold, before it is allocated."""

import os
from contextlib import suppress
from pathlib import Path

from catpen._errors import SpecError

_TRIVIAL = 1e8  # bytes
_ASSUMED = 16e9  # where the system does not tell
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def fits(n_numbers: float) -> bool:
    """Whether so many floats take at most half of the memory."""
    return 8 * n_numbers <= _TRIVIAL or 8 * n_numbers <= capacity() / 2


def require(n_numbers: float, what: str, advice: str) -> None:
    """Raise a `SpecError` unless so many floats fit."""
    if not fits(n_numbers):
        raise SpecError(
            f"{what} needs about {8e-9 * n_numbers:,.1f} GB, over half of the "
            f"{1e-9 * capacity():,.1f} GB of memory here. {advice}"
        )


def capacity() -> float:
    """The least of the machine's, the container's and the process's limits, in bytes."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for file in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min((limit for limit in limits if limit > 0), default=_ASSUMED)
