"""Targets, and the Markdown table that says which are met."""

import os
import platform
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from tests.benchmarks.harness import Run
from tests.benchmarks.peers import smurf

COLUMNS = [
    *["work", "catpen, s", "peer", "peer, s", "peer ÷ catpen", "target"],
    *["catpen, MB", "peer, MB", "catpen's objective", "peer's objective"],
]
PACKAGES = ["catpen", "numpy", "scipy", "numba", "pandas", "cvxpy", "clarabel", "glum", "duckdb"]


@dataclass(frozen=True)
class Target:
    """`is_met(run, rival)` is None where it takes a peer that did not run."""

    text: str
    is_met: Callable[[Run, Run | None], bool | None]


def faster(times):
    return Target(
        f"ratio ≥ {times:.3g}", lambda run, rival: rival and rival.seconds >= times * run.seconds
    )


def under(n_bytes):
    return Target(f"under {n_bytes / 1e6:,.0f} MB", lambda run, _: run.peak_bytes < n_bytes)


@dataclass(frozen=True)
class Row:
    """catpen's run and its rival's, with their objectives at the lam where those differ most."""

    work: str
    run: Run
    peer: str
    targets: list[Target]
    rival: Run | None = None
    objectives: tuple[float, float] | None = None

    def __str__(self):
        run, rival = self.run, self.rival
        verdicts = {True: "met", False: "**missed**", None: "not judged"}
        return _line(
            self.work,
            f"{run.seconds:.3g}",
            self.peer,
            rival and f"{rival.seconds:.3g}",
            rival and f"{rival.seconds / run.seconds:,.2f}",
            "; ".join(f"{t.text}: {verdicts[t.is_met(run, rival)]}" for t in self.targets),
            f"{run.peak_bytes / 1e6:,.0f}",
            rival and f"{rival.peak_bytes / 1e6:,.0f}",
            *([f"{value:.11g}" for value in self.objectives] if self.objectives else [None, None]),
        )


def heading():
    """The hardware, the versions and the head of the table."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    versions = [f"Python {platform.python_version()}", *(f"{p} {version(p)}" for p in PACKAGES)]
    return "\n".join(
        [
            f"One thread of {_processor()}, {memory:.0f} GB, {platform.system()}.",
            f"{', '.join(versions)}, smurf {smurf.version() or 'absent'}.",
            "",
            _line(*COLUMNS),
            _line(*["---"] * len(COLUMNS)),
        ]
    )


def note(message):
    print(message, file=sys.stderr)


def _line(*cells):
    return f"| {' | '.join(cell or '–' for cell in cells)} |"


def _processor():
    info = Path("/proc/cpuinfo")
    named = info.exists() and re.search(r"model name\s*: (.*)", info.read_text())
    return named[1] if named else platform.processor() or platform.machine()
