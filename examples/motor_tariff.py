"""A motor tariff from fit to production, in which no policy's risk moves far from last year's.

It runs on generated policies, or on a CSV with the same columns. Without a column `cost`, the
tariff is one of claim frequency.

    python examples/motor_tariff.py [--data FILE] [--output FOLDER]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from catpen import Model, Nominal, Ordinal

LIMIT = 1.15  # on the ratio of each policy's frequency to last year's, either way
TERMS = [
    Ordinal("ageph", bins=range(20, 85, 2)),  # the policyholder's age
    Ordinal("bm", monotone="increasing"),  # the bonus-malus level
    Ordinal("power", bins=range(30, 130, 10)),
    Nominal("postcode", reference="largest"),
    Nominal("fuel"),
    Nominal("sex"),
]
FREQUENCY = {"family": "poisson", "exposure": "expo"}


def generated(n=20_000):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "ageph": rng.integers(18, 85, n),
            "bm": rng.binomial(4, 0.3, n),
            "power": rng.integers(25, 135, n),
            "postcode": 10 * rng.integers(1, 10, n),
            "fuel": rng.choice(["diesel", "gasoline"], n),
            "sex": rng.choice(["female", "male"], n),
            "expo": np.minimum(rng.uniform(0.1, 4, n), 1),
        }
    )
    risk = 0.5 * (data["ageph"] < 26) + 0.15 * data["bm"] + 0.4 * (data["postcode"] == 10)
    risk += 0.2 * (data["power"] >= 90) + 0.2 * (data["fuel"] == "diesel")
    claims = rng.poisson(0.15 * data["expo"] * np.exp(risk))
    return data.assign(nclaims=claims, cost=rng.gamma(claims, 900 + 5 * data["power"]))


def last_year(data):
    """It stands in for the file that you would read with `catpen.load`."""
    terms = [Ordinal("ageph", bins=[26, 60]), Ordinal("bm", bins=[1, 3, 10]), "fuel"]
    return Model("nclaims", terms, **FREQUENCY).fit(data, lam=0).tariff()


def limited(policies, old, limit):
    """The model in which each of these policies stays within `limit` of its old frequency."""

    def limits(b):
        change = b.linear_predictor(policies) - np.log(old.predict(policies))
        return {"rise": change <= np.log(limit), "fall": change >= -np.log(limit)}

    return Model("nclaims", TERMS, constraints=limits, **FREQUENCY)


def severity(data):
    """The mean cost of a claim, on coarser bands."""
    claims = data[data["nclaims"] > 0].assign(mean=lambda rows: rows["cost"] / rows["nclaims"])
    terms = [Ordinal("power", bins=[45, 75, 105]), Nominal("fuel")]
    model = Model("mean", terms, family="gamma", sample_weight="nclaims")
    return model.tune(claims, criterion="bic").best


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="a CSV of policies")
    parser.add_argument("--output", type=Path, help="a folder for the tariff and its charts")
    options = parser.parse_args(arguments)
    data = generated() if options.data is None else pd.read_csv(options.data)
    train = data.sample(frac=0.8, random_state=0)
    test, old = data.drop(train.index), last_year(train)

    # AIC chooses lam. The limits then hold for the whole portfolio, held-out policies included.
    free = Model("nclaims", TERMS, **FREQUENCY).tune(train, criterion="aic", n_points=20).best
    policies = data[[term.name for term in TERMS]].drop_duplicates().assign(expo=1)
    fit = limited(policies, old, LIMIT).fit(train, lam=free.lam)
    check = fit.validate(test, against=old)
    print(check.summary())
    print(f"\nWithout the limits: {free.validate(test)}")

    # The limits are on the log scale, so a dual is the objective saved per unit of log(limit).
    shadow_price = fit.duals["rise"].sum() + fit.duals["fall"].sum()
    print(f"Shadow price of the limits on {len(policies):,} kinds of policy: {shadow_price:.2f}")
    print(fit.shadow_prices.nlargest(3, "dual").to_string(index=False))
    print(f"\nPairs that an interaction would suit:\n{fit.validate(train).interactions().head(3)}")

    tariff, total = fit.tariff(), data["nclaims"].sum()
    if "cost" in data:
        tariff, total = tariff * severity(train).tariff(), data["cost"].sum()
    tariff = tariff.drop("sex").round(3).rebalance(data, total)
    print(f"\n{tariff}\n{tariff.to_frame().head(8)}")

    if options.output is not None:
        options.output.mkdir(parents=True, exist_ok=True)
        tariff.save(options.output / "tariff.json")
        tariff.to_excel(options.output / "tariff.xlsx")
        (options.output / "tariff.sql").write_text(tariff.to_sql(), encoding="utf-8")
        check.plot().savefig(options.output / "validation.png")
        fit.plot(data=test, exponentiate=True).savefig(options.output / "effects.png")
    return locals()


if __name__ == "__main__":
    main()
