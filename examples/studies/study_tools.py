"""What the studies share: their command line, their output, and the two data files."""

import argparse
import warnings

import numpy as np
import pandas as pd

from catpen import ConvergenceWarning, Model, Nominal, Ordinal

RENT = (
    "catdata",
    "rent",
    "rentm size rooms year area good best warm central tiles bathextra kitchen",
)
ANGINA = ("mratios", "angina", "dose response")
FITTINGS = ["warm", "central", "tiles", "bathextra", "kitchen"]


def command_line(description, *, runs=None, quick_runs=None, data=None):
    """A parser with --quick, --seed, and where they apply --runs and the data file."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    if data:
        parser.add_argument("data", type=lambda file: read_export(file, *data), help="the CSV file")
    parser.add_argument("--quick", action="store_true", help="a short version")
    parser.add_argument("--seed", type=int, default=0, help="decides all random draws")
    if runs:
        parser.add_argument("--runs", type=count, help=f"default {runs}, or {quick_runs} if quick")
    parser.set_defaults(default_runs=(runs, quick_runs))
    return parser


def count(text):
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def runs_of(arguments):
    return arguments.runs or arguments.default_runs[arguments.quick]


def read_export(file, package, item, columns):
    """A file from R's write.csv, with or without its column of row names."""
    try:
        return pd.read_csv(file, usecols=columns.split())
    except (OSError, ValueError) as error:
        raise argparse.ArgumentTypeError(
            f'{error}\nTo get the file, run in R: install.packages("{package}"); '
            f'data({item}, package = "{package}"); write.csv({item}, "{item}.csv")'
        ) from None


def recode_rent(raw):
    """The classes of Gertheiss and Tutz (2010), Table 1."""
    return raw[["rentm", "rooms", *FITTINGS]].assign(
        district=raw["area"],
        decade=(raw["year"] // 10 * 10).astype(int),
        quality=raw["good"] + 2 * raw["best"],
        size=np.where(raw["size"] < 30, 0, np.minimum(raw["size"] // 10 * 10, 140)).astype(int),
    )


def rent_model(penalty, district=None):
    """The paper's model. `district` replaces its nominal term."""
    ordinal = map(Ordinal, ["decade", "rooms", "quality", "size", *FITTINGS])
    return Model("rentm", [district or Nominal("district"), *ordinal], penalty=penalty)


def tuned(model, data, **options):
    """The best fit. Among hundreds of runs, some are bound to choose an end of the grid."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The best score is at the edge", ConvergenceWarning)
        return model.tune(data, progress=False, **options).best


def show(title, table):
    """Print a table, and return it."""
    print(f"{title}\n\n{table.to_string(float_format='{:.4g}'.format)}\n")
    return table
