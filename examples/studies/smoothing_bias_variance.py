"""Exact bias, variance and mean squared error along lam, and the lam that AICc chooses.

Gertheiss and Tutz (2008), section 4 and equations 13 to 18: 11 levels of 10 rows, and σ² = 2.
"""

import numpy as np
import pandas as pd
from smoothing_simulation import CURVES, LEVELS, PENALTIES
from study_tools import command_line, runs_of, show, tuned

from catpen import Model, Ordinal, Ridge
from catpen.classic import bias_variance

X, SIGMA2 = np.repeat(LEVELS, 10), 2.0
MODELS = {
    method: Model("y", [Ordinal("x")], penalty=penalty, intercept=False)
    for method, penalty in (PENALTIES | {"ridge": Ridge()}).items()
}


def error_curve(model, beta, lams):
    results = [bias_variance(model, {"x": X}, lam, truth=beta, sigma2=SIGMA2) for lam in lams]
    rows = [(result.squared_bias, result.variance, result.mse) for result in results]
    return pd.DataFrame(rows, pd.Index(lams, name="lam"), ["squared bias", "variance", "mse"])


def chosen_lam(rng, model, beta, lams):
    data = {"x": X, "y": rng.normal(beta[X], np.sqrt(SIGMA2))}
    return tuned(model, data, criterion="aicc", lams=lams).lam


def plot(curves, file):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 6), layout="constrained")
    for axes, (names, curve) in zip(figure.subplots(2, 3).flat, curves.items(), strict=True):
        axes.semilogx(curve.index[1:], curve.iloc[1:], label=list(curve))
        axes.axhline(curve["mse"].iloc[0], color="grey", linestyle=":", label="dummy coding")
        axes.set(title=": ".join(names), xlabel="lam", ylim=(0, 4))
    axes.legend()
    figure.savefig(file)


def main(argv=None):
    parser = command_line(__doc__, runs=50, quick_runs=3)
    parser.add_argument("--plot", metavar="FILE", help="draw the curves into this image file")
    arguments = parser.parse_args(argv)
    rng, runs = np.random.default_rng(arguments.seed), runs_of(arguments)
    lams = np.geomspace(0.1, 1000, 9 if arguments.quick else 33)
    curves, rows = {}, {}
    for name, beta in CURVES.items():
        for method, model in MODELS.items():
            curves[name, method] = curve = error_curve(model, beta, [0, *lams])
            best = curve["mse"].idxmin()
            rows[name, method] = {
                "best lam": best,
                **curve.loc[best],
                "mse at 0": curve["mse"].iloc[0],
                "mse at 1000": curve["mse"].iloc[-1],
                "AICc's lam": np.median([chosen_lam(rng, model, beta, lams) for _ in range(runs)]),
            }
    if arguments.plot:
        plot(curves, arguments.plot)
    title = f"The least mean squared error, and the median lam that AICc chooses in {runs} runs"
    return show(title, pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
