"""The command line. It fails where contenders disagree, not where a target is missed."""

import argparse
import sys
from pathlib import Path

from tests import benchmarks
from tests.benchmarks.cases import CASES
from tests.benchmarks.problem import Disagreement
from tests.benchmarks.report import heading, note
from tests.benchmarks.workloads import Unavailable


def parse():
    parser = argparse.ArgumentParser("python -m tests.benchmarks", description=benchmarks.__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; by default all")
    parser.add_argument("--catpen-only", action="store_true", help="run no peers")
    parser.add_argument(
        "--data",
        type=Path,
        default=Path(__file__).resolve().parents[3] / "shared" / "data",
        help="the folder that holds the rent and motor data (default: ../shared/data)",
    )
    parser.add_argument(
        "--parquet-rows", type=int, default=100_000_000, help="default: %(default)s"
    )
    options = parser.parse_args()
    if unknown := [name for name in options.cases if name not in CASES]:
        parser.error(f"no case is named {unknown[0]!r}; the cases are {', '.join(CASES)}")
    return options


def main():
    options, failed = parse(), False
    print(heading(), flush=True)
    for name in options.cases or CASES:
        try:
            for row in CASES[name](options):
                print(row, flush=True)
                for target in row.missed:
                    note(f"Missed in {name}: {target.text}.")
        except Unavailable as reason:
            note(f"Skipped {name}: {reason}.")
        except Disagreement as reason:
            note(f"FAILED {name}: {reason}.")
            failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
