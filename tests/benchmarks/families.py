"""The families against each other, and against glmnet, on rows that do not collapse into cells."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import catpen
from tests.benchmarks.harness import Run, measure, timed
from tests.benchmarks.peers import glmnet
from tests.benchmarks.problem import Disagreement
from tests.benchmarks.report import Row, faster, note
from tests.benchmarks.workloads import Unavailable

FACTORS, LEVELS = [f"x{j}" for j in range(8)], 10


@dataclass(frozen=True)
class Simulated:
    """Eight ordinal factors of ten levels, and a response of each kind."""

    data: pd.DataFrame

    @classmethod
    def of(cls, n):
        rng = np.random.default_rng(0)
        codes = rng.integers(LEVELS, size=(len(FACTORS), n))
        shape = (4, len(FACTORS), LEVELS)
        effects = (0.3 * rng.normal(size=shape) * (rng.random(shape) < 0.3)).cumsum(axis=2)
        scores = sum(effects[:, j, own] for j, own in enumerate(codes)).T
        eta = (scores := scores - scores.mean(axis=0))[:, 0]
        amount = eta + rng.logistic(size=n)
        responses = {
            "amount": amount,
            "flag": 1 * (amount > 0),
            "grade": pd.qcut(amount, 5, labels=False),
            "fine grade": pd.qcut(amount, 200, labels=False),
            "count": rng.poisson(np.exp(eta / 2) * rng.gamma(2, 0.5, n)),
            "class": (scores + rng.gumbel(size=scores.shape)).argmax(axis=1),
            "time": rng.exponential(np.exp(-eta / 2)),
            "event": 1 * (rng.random(n) < 0.7),
        }
        return cls(pd.DataFrame(dict(zip(FACTORS, codes, strict=True)) | responses))

    def miniature(self):
        return Simulated(self.data[:2000])


def path(work, response, family):
    terms = list(map(catpen.Ordinal, FACTORS))
    model = catpen.Model(response, terms, family=family, penalty=catpen.Fuse("equal"))
    seconds, fits = timed(model.path, work.data, n_points=30)
    if not all(fit.certificate.exact for fit in fits):
        raise Disagreement("a fit of catpen's is not certified")
    steps = [np.concatenate([np.diff(fit.coef[name]) for name in FACTORS]) for fit in fits]
    return Run(seconds, fits.lams, np.array(steps))


def families(options):
    work = Simulated.of(30_000)
    comparisons = {
        ("logit", "flag", "binomial"): [
            ("probit", "flag", catpen.Binomial(link="probit")),
            ("cloglog", "flag", catpen.Binomial(link="cloglog")),
        ],
        ("Poisson", "count", "poisson"): [
            ("negative binomial, θ given", "count", catpen.NegativeBinomial(2)),
            ("negative binomial, θ estimated", "count", catpen.NegativeBinomial()),
        ],
        ("cumulative logit, 5 classes", "grade", "cumulative"): [
            ("cumulative probit", "grade", catpen.Cumulative(link="probit")),
            ("cumulative cloglog", "grade", catpen.Cumulative(link="cloglog")),
            ("cumulative logit, 200 classes", "fine grade", "cumulative"),
        ],
    }
    for (peer, response, family), others in comparisons.items():
        rival = measure(path, work, response=response, family=family)
        for name, response, family in others:
            run = measure(path, work, response=response, family=family)
            targets = [] if "200" in name else [faster(1 / 2)]
            yield Row(f"30,000 rows, {name}, 30-point path", run, f"catpen, {peer}", targets, rival)


def against_glmnet(options):
    work = Simulated.of(30_000)
    for name, response, family, theirs in [
        ("multinomial, 4 classes", "class", "multinomial", "multinomial"),
        ("Cox", "time", catpen.Cox("event"), "cox"),
    ]:
        run = measure(path, work, response=response, family=family)
        row = Row(f"30,000 rows, {name}, 30-point path", run, "glmnet on the steps", [faster(1)])
        try:
            if not options.catpen_only:
                rival = measure(glmnet.path, work, warm_up=False, family=theirs, lams=run.lams)
                objectives = _compared(work, run, rival) if theirs == "cox" else None
                row = replace(row, rival=rival, objectives=objectives)
        except Unavailable as reason:
            note(f"Skipped: {reason}.")
        yield row


def _compared(work, run, rival):
    """Cox's two objectives where they differ most. No two times are tied."""
    data = work.data.sort_values("time", ascending=False)
    x = np.hstack([data[[name]].to_numpy() >= np.arange(1, LEVELS) for name in FACTORS])

    def objectives(steps):
        eta = x @ steps.T
        losses = data["event"].to_numpy() @ (np.log(np.exp(eta).cumsum(axis=0)) - eta)
        return losses + run.lams * np.abs(steps).sum(axis=1)

    ours, theirs = objectives(run.coefs), objectives(rival.coefs)
    if (ours > theirs * (1 + 1e-9)).any() or (theirs > ours * (1 + 1e-4)).any():
        raise Disagreement("catpen and glmnet reach different objectives")
    return ours[at := np.argmax(theirs / ours)], theirs[at]
