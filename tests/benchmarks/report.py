"""The Markdown table of measurements, and the targets that they are checked against."""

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
    *["work", "catpen, s", "peer", "peer, s", "peer ÷ catpen"],
    *["catpen, MB", "peer, MB", "peer's excess objective"],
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

    @property
    def missed(self):
        verdicts = [(target, target.is_met(self.run, self.rival)) for target in self.targets]
        return [target for target, is_met in verdicts if is_met is not None and not is_met]

    def __str__(self):
        run, rival, objectives = self.run, self.rival, self.objectives
        return _line(
            self.work,
            _rounded(run.seconds),
            self.peer,
            rival and _rounded(rival.seconds),
            rival and _rounded(rival.seconds / run.seconds),
            _rounded(run.peak_bytes / 1e6),
            rival and _rounded(rival.peak_bytes / 1e6),
            objectives and _excess(*objectives),
        )


def heading():
    """The hardware, the versions and the head of the table."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    machine = f"{_processor()}, {memory:.0f} GB, {platform.system()}"
    versions = [f"Python {platform.python_version()}", *(f"{p} {version(p)}" for p in PACKAGES)]
    return "\n".join(
        [
            f"Median CPU times on one thread of {machine}.",
            f"{', '.join(versions)}, smurf {smurf.version() or 'absent'}.",
            "",
            _line(*COLUMNS),
            _line(*["---"] * len(COLUMNS)),
        ]
    )


def note(message):
    print(message, file=sys.stderr)


def _rounded(value):
    """Two significant digits, which is all that repeats agree on."""
    mantissa, exponent = f"{value:.1e}".split("e")
    return f"{float(mantissa) * 10.0 ** int(exponent):,.{max(1 - int(exponent), 0)}f}"


def _excess(ours, theirs):
    """By what share the peer's objective is higher. Less than 1e-12 is rounding."""
    share = theirs / ours - 1
    return "0" if abs(share) < 1e-12 else f"{share:.0e}".replace("e-0", "e-")


def _line(*cells):
    return f"| {' | '.join(cell or '–' for cell in cells)} |"


def _processor():
    info = Path("/proc/cpuinfo")
    named = info.exists() and re.search(r"model name\s*: (.*)", info.read_text())
    return named[1] if named else platform.processor() or platform.machine()
