"""The scikit-learn estimators."""

import inspect
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression
from sklearn.linear_model import Ridge as RidgeRegression
from sklearn.metrics import accuracy_score, log_loss, make_scorer, r2_score, roc_auc_score
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils import estimator_checks

from catpen import (
    Binomial,
    ConvergenceWarning,
    Cumulative,
    DataError,
    DataWarning,
    Fuse,
    Graph,
    Model,
    Nominal,
    NoOptimumError,
    Numeric,
    Ordinal,
    Smooth,
    SpecError,
)
from catpen.sklearn import FactorClassifier, FactorRegressor, LevelGrouper
from tests.data.frames import EAGER, over
from tests.datasets import r_data

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

GRADES = ["low", "mid", "high"]
QUICK = {"folds": 3, "n_points": 6}
frames = over({name: kind for name, kind in EAGER.items() if name != "dict"})


def flats(n=150):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "town": rng.choice(list("abcd"), n),
            "state": pd.Categorical(rng.choice(GRADES, n), GRADES, ordered=True),
            "area": rng.normal(70, 20, n),
        }
    )
    signal = 3 * X.town.isin(["b", "d"]) + 2 * (X.state == "high") + 0.02 * X.area
    return X, (signal + rng.normal(size=n)).rename("rent")


def graded(y):
    return pd.cut(y, [-np.inf, 2.5, 4.5, np.inf], labels=GRADES)


def inapplicable(estimator):
    if not isinstance(estimator, FactorClassifier):
        return {}
    if estimator.family != "cumulative":
        # To make y binary, scikit-learn 1.6 singles out its first value, which weights can drop.
        is_faulty = "y.flat[0]" in inspect.getsource(estimator_checks._enforce_estimator_tags_y)
        reason = "Its two fits get different responses."
        return {"check_sample_weight_equivalence_on_dense_data": reason} if is_faulty else {}
    return {"check_classifiers_classes": "Its classes 'one', 'two' and 'three' have no order."}


ARGUMENTS = inspect.signature(estimator_checks.parametrize_with_checks).parameters
STRICT = {"xfail_strict": True} if "xfail_strict" in ARGUMENTS else {}  # not in scikit-learn 1.6


@estimator_checks.parametrize_with_checks(
    [FactorRegressor(), FactorClassifier(), LevelGrouper(), FactorClassifier(family="cumulative")],
    expected_failed_checks=inapplicable,
    **STRICT,
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", [FactorRegressor(), FactorClassifier(), LevelGrouper()])
def test_column_names_are_checked(estimator):
    estimator_checks.check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_set_output_transform,
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_set_output_transform_polars,
        estimator_checks.check_global_output_transform_pandas,
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_get_feature_names_out_error,
    ],
)
def test_scikit_learns_checks_of_output(check):
    warnings.filterwarnings("ignore", "X (has|does not have valid) feature names")
    check("LevelGrouper", LevelGrouper())


def test_scikit_learn_is_optional():
    script = """
import sys, catpen
assert "sklearn" not in sys.modules
sys.modules["sklearn"] = None
import catpen.sklearn
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "ImportError" in done.stderr
    assert "pip install 'catpen[sklearn]'" in done.stderr


@pytest.mark.parametrize(
    "options", [{"refit": True, "rule": "1se", "seed": 3}, {"criterion": "bic"}], ids=str
)
def test_the_regressor_is_the_tuned_model(options):
    X, y = flats()
    terms, penalty = [Nominal("town"), Ordinal("state"), Numeric("area")], Fuse(adaptive=True)
    found = FactorRegressor(terms, penalty=penalty, **QUICK, **options).fit(X, y)
    tuning = Model("rent", terms, penalty=penalty).tune(X.assign(rent=y), **QUICK, **options)
    pd.testing.assert_frame_equal(found.tuning_.scores, tuning.scores)
    assert (found.lam_, found.fit_.groups) == (tuning.best.lam, tuning.best.groups)
    np.testing.assert_allclose(found.predict(X), tuning.best.predict(X))


@frames
def test_terms_follow_the_types_in_every_kind_of_frame(kind):
    X, y = flats()
    found = FactorRegressor(lam=15).fit(kind(X), y)
    assert found.fit_.groups["town"] == [["a", "c"], ["b", "d"]]
    assert found.fit_.coef["state"].index.tolist() == GRADES
    assert len(found.fit_.coef["area"]) == 1
    np.testing.assert_allclose(found.predict(kind(X)), FactorRegressor(lam=15).fit(X, y).predict(X))


@pytest.mark.parametrize("convert", [np.asarray, lambda X: np.asarray(X).tolist()])
def test_an_array_may_mix_labels_and_numbers(convert):
    X, y = flats()
    X = X[["town", "area"]]
    found = FactorRegressor(lam=15).fit(convert(X), y)
    assert {name: len(coef) for name, coef in found.fit_.coef.items()} == {"x0": 4, "x1": 1}
    expected = FactorRegressor(lam=15).fit(X, y).predict(X)
    np.testing.assert_allclose(found.predict(convert(X)), expected)


@pytest.mark.parametrize("n", [8, 60])
def test_implied_slopes_are_a_ridge_on_standardized_columns(n):
    rng = np.random.default_rng(1)
    X, y = rng.normal(size=(n, 12)) * np.geomspace(1e-4, 1e4, 12), rng.normal(size=n)
    X[:, 0] = 7.0
    found = FactorRegressor(slope_ridge=0.5).fit(X, y)
    expected = make_pipeline(StandardScaler(), RidgeRegression(0.5)).fit(X, y)
    np.testing.assert_allclose(found.predict(X), expected.predict(X), atol=1e-8)
    assert found.tuning_ is None


def test_separated_classes_need_the_ridge():
    X, y = np.arange(6.0)[:, None], [0, 0, 0, 1, 1, 1]
    assert FactorClassifier().fit(X, y).predict(X).tolist() == y
    with pytest.raises(NoOptimumError, match="separated"):
        FactorClassifier(slope_ridge=0).fit(X, y)


def test_columns_with_a_role_are_no_terms():
    X, y = flats()
    X = X[["town"]].assign(years=X.area / 50, shift=X.area / 99, times=2, fold=X.index % 3)
    counts, roles = y.round().clip(0), {"exposure": "years", "offset": "shift"}
    roles |= {"frequency": "times", "family": "poisson"}
    found = FactorRegressor(folds="fold", lams=[1e3, 3], **roles)
    model = Model("rent", ["town"], **roles)
    with pytest.warns(ConvergenceWarning, match="edge"):
        found.fit(X, counts)
    assert list(found.fit_.coef) == ["town"]
    expected = model.fit(X.assign(rent=counts), lam=3)
    np.testing.assert_allclose(found.predict(X), expected.predict(X))


def test_constraints_and_missing_values_reach_the_model():
    X, y = flats()
    X.loc[:9, "town"] = None
    found = FactorRegressor(lam=1, missing="level", constraints=lambda b: [b["town", "b"] <= 1])
    assert found.fit(X, y).fit_.coef["town"]["b"] == pytest.approx(1)
    assert found.fit_.coef["town"].index[-1] is None


def test_columns_may_have_the_names_of_the_response_and_the_weight():
    X, y = flats()
    renamed, weights = X.set_axis(["rent", "weight", "y"], axis=1), np.arange(len(y)) % 3
    found = FactorRegressor(lam=2).fit(renamed, y, weights).predict(renamed)
    np.testing.assert_allclose(found, FactorRegressor(lam=2).fit(X, y, weights).predict(X))


def test_weights_act_as_repeated_rows():
    X, y = flats()
    weights = np.arange(len(y)) % 4
    rows = X.index.repeat(weights)
    found = FactorClassifier(lam=2).fit(X, graded(y), sample_weight=weights)
    expected = FactorClassifier(lam=2).fit(X.loc[rows], graded(y).loc[rows])
    np.testing.assert_allclose(found.predict_proba(X), expected.predict_proba(X), atol=1e-8)


@pytest.mark.parametrize(
    ("convert", "options"),
    [
        (lambda y: y, {}),
        (lambda y: y.array, {}),
        (lambda y: EAGER["arrow"](y.to_frame())["rent"], {}),
        (lambda y: EAGER["arrow-backed"](y.to_frame())["rent"], {}),
        (lambda y: pl.Series(y.to_list(), dtype=pl.Enum(GRADES)), {}),
        (lambda y: y.to_list(), {"levels": GRADES}),
        (lambda y: y.astype(str), {"family": Cumulative(GRADES)}),
    ],
    ids=["series", "categorical", "arrow", "arrow-backed", "enum", "levels", "family"],
)
def test_ordered_text_classes_suit_the_metrics(convert, options):
    X, y = flats()
    y = graded(y)
    found = FactorClassifier(lam=2, **options).fit(X, convert(y))
    assert (found.classes_.tolist(), found.fit_.classes) == (sorted(GRADES), GRADES)
    shares = found.predict_proba(X)
    assert log_loss(y, shares, normalize=False) == pytest.approx(found.fit_.loss)
    assert roc_auc_score(y, shares, multi_class="ovr") > 0.85
    assert found.predict(X).tolist() == found.fit_.predict(X, kind="class").tolist()


@pytest.mark.parametrize("family", [None, Binomial(["dear", "cheap"])])
def test_two_classes_suit_the_metrics_whichever_is_success(family):
    X, y = flats()
    y = np.where(y > 3.5, "dear", "cheap")
    found = FactorClassifier(lam=2, family=family).fit(X, y)
    assert found.fit_.classes == (["dear", "cheap"] if family else ["cheap", "dear"])
    assert log_loss(y, found.predict_proba(X), normalize=False) == pytest.approx(found.fit_.loss)
    assert cross_val_score(found, X, y, scoring="roc_auc", cv=3).mean() > 0.85


def test_an_order_of_classes_is_never_guessed():
    X, y = flats()
    y = graded(y)
    assert FactorClassifier(lam=1).fit(X, y.cat.codes).fit_.thresholds is None  # a multinomial
    with pytest.raises(DataError, match="family='cumulative'"):
        FactorClassifier(family="binomial").fit(X, y.cat.codes)
    with pytest.raises(DataError, match="order is not known"):
        FactorClassifier(family="cumulative").fit(X, y.astype(str))
    with pytest.raises(DataError, match="'high', which is not among"):
        FactorClassifier(levels=GRADES[:2]).fit(X, y)
    assert FactorClassifier(family="cumulative", lam=1).fit(X, y.cat.codes).fit_.classes == [
        0,
        1,
        2,
    ]


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (FactorRegressor(family="cumulative"), "FactorClassifier"),
        (FactorClassifier(family="poisson"), "family must be"),
        (FactorRegressor(unseen="ignore"), "unseen"),
        (FactorRegressor(slope_ridge=-1), "slope_ridge"),
        (FactorRegressor(lam=1, fraction=0.5), "only one"),
        (FactorClassifier(folds=1), "folds"),
        (FactorClassifier(folds=2.5), "folds"),
    ],
    ids=repr,
)
def test_faulty_parameters_are_refused_in_fit(estimator, message):
    X, y = flats()
    with pytest.raises(SpecError, match=message):
        estimator.fit(X, (y > 3).astype(int))


def test_faulty_data_is_refused_with_the_reason():
    X, y = flats()
    with pytest.raises(DataError, match="not a LazyFrame"):
        FactorRegressor().fit(EAGER["polars"](X).lazy(), y)
    with pytest.raises(DataError, match="missing value, in row 0"):
        FactorClassifier().fit(X, (y > 3).astype("boolean").shift())
    with pytest.raises(DataError, match="must not be negative"):
        FactorRegressor().fit(X, y, sample_weight=-y)


def test_a_parallel_search_equals_a_serial_one():
    X, y = flats()
    scale = make_column_transformer(
        (StandardScaler(), ["area"]), remainder="passthrough", verbose_feature_names_out=False
    )
    pipeline = make_pipeline(scale, FactorRegressor()).set_output(transform="pandas")
    grid = {"factorregressor__penalty": [Fuse(), Smooth()], "factorregressor__lam": [1, 500]}
    weights = {"factorregressor__sample_weight": 1 + np.arange(len(y)) % 2}
    serial, parallel = (
        GridSearchCV(pipeline, grid, cv=3, n_jobs=n_jobs, error_score="raise").fit(X, y, **weights)
        for n_jobs in (1, 2)
    )
    assert parallel.best_params_["factorregressor__lam"] == 1
    np.testing.assert_allclose(*(s.cv_results_["mean_test_score"] for s in (serial, parallel)))
    assert cross_val_score(FactorClassifier(**QUICK), X, graded(y), cv=3, n_jobs=2).min() > 0.6


def test_estimators_clone_and_pickle():
    X, y = flats()
    found = FactorClassifier([Nominal("town", Fuse() + Smooth()), "state"], **QUICK).fit(X, y > 3)
    assert clone(found).get_params() == found.get_params()
    assert not hasattr(clone(found), "fit_")
    copy = pickle.loads(pickle.dumps(found))
    np.testing.assert_array_equal(copy.predict_proba(X), found.predict_proba(X))


@pytest.mark.parametrize(
    "term",
    [
        "town",
        Nominal("town", reference="rare"),
        Nominal("town", levels=[*"abcd", "rare"], reference="rare"),
        Graph("town", edges=[("a", "c"), ("c", "b"), ("b", "d"), ("D", "rare")]),
        Graph("town", edges=[("a", "c"), ("b", "d"), ("rare", "never")]),
    ],
    ids=repr,
)
@pytest.mark.parametrize("options", [{"lam": 2}, {"fraction": 0.8}, {"refit": True}], ids=str)
def test_a_level_missing_from_a_fold_does_not_stop_a_search(term, options):
    X, y = flats()
    X.loc[0, "town"] = "rare"
    estimator = FactorRegressor([term, "state"], **options, **QUICK)
    assert cross_val_score(estimator, X, y, cv=2, error_score="raise").min() > 0.5


def test_a_named_level_without_rows_takes_its_place():
    X, y = pd.DataFrame({"x": [1, 1, 3, 3]}), [0, 0, 4, 4]
    for term in Ordinal("x", reference=2), Graph("x", edges=[(1, "2"), (2, 3)]):
        found = FactorRegressor([term], penalty=Smooth(), lam=1).fit(X, y)
        assert found.predict(pd.DataFrame({"x": [2]})) == pytest.approx([2])
        assert found.fit_.coef["x"].index.tolist() == [1, 2, 3]
    with pytest.raises(DataError, match="nearest level is 'high'"):
        FactorRegressor([Ordinal("state", reference="hihg")], lam=1).fit(*flats())


@pytest.mark.parametrize("folds", [3, KFold(3), "fold"], ids=str)
def test_a_class_missing_from_a_fold_does_not_stop_a_search(folds):
    X, y = flats()
    X, y, levels = X.assign(fold=X.index % 3), graded(y).astype(str), [*GRADES, "top"]
    y[0] = "top"
    estimator = FactorClassifier(["town", "state"], levels=levels, folds=folds, n_points=4)
    scorer = make_scorer(log_loss, response_method="predict_proba", labels=sorted(levels))
    scores = cross_val_score(estimator, X, y, cv=KFold(2), scoring=scorer, error_score="raise")
    assert scores.max() < np.log(4)
    assert not estimator.fit(X[1:], y[1:]).predict_proba(X)[:, -1].any()


def test_an_unused_category_is_no_class():
    X, y = flats()
    kept = graded(y) != "mid"
    found = FactorClassifier(lam=1).fit(X[kept], graded(y)[kept])
    assert (found.classes_.tolist(), found.fit_.classes) == (["high", "low"], ["low", "high"])


def test_there_may_be_fewer_rows_than_folds():
    X = pd.DataFrame({"x": list("aaabbb")})
    assert FactorRegressor().fit(X, [1, 1.1, 0.9, 5, 5.1, 4.9]).fit_.groups == {"x": [["a"], ["b"]]}
    assert FactorClassifier().fit(X, [0, 0, 0, 0, 0, 1]).predict(X)[0] == 0


def test_a_separated_refit_does_not_stop_a_search():
    X, y = pd.DataFrame({"x": list("ab") * 20}), [0, 1, 0, 0] * 10
    for setting in ({"lam": 1}, {"lams": [1]}):
        found = FactorClassifier(refit=True, **setting).fit(X, y)
        np.testing.assert_allclose(found.predict_proba(X)[:, 1], 0.25)
    assert found.lam_ == 1


def test_small_groups_are_merged():
    X, y = pd.DataFrame({"x": list("aaabbbc")}), [1, 1, 1, 5, 5, 5, 9]
    assert LevelGrouper(lam=0.1, min_count=2).fit(X, y).groups_ == {"x": [["a"], ["b", "c"]]}


def test_rows_that_cannot_be_predicted_have_no_class():
    X, y = flats()
    found = FactorClassifier(["town"], lam=1, unseen="nan").fit(X, y > 3)
    assert found.predict(X[:2].assign(town=["b", "new"])).tolist() == [True, None]


@frames
def test_the_grouper_returns_the_kind_of_frame_given(kind):
    X, y = flats()
    grouper, new = LevelGrouper(lam=15).fit(kind(X), y), kind(X[:3].assign(town=["d", "a", "c"]))
    found = grouper.transform(new)
    assert type(found) is type(new)
    assert np.asarray(found["town"]).tolist() == ["b, d", "a, c", "a, c"]
    assert np.asarray(found["area"]).tolist() == X.area[:3].tolist()
    assert np.asarray(new["town"]).tolist() == ["d", "a", "c"]


@pytest.mark.parametrize("kind", ["pandas", "polars", "arrow"])
@pytest.mark.parametrize(("output", "frame"), [("pandas", pd.DataFrame), ("polars", pl.DataFrame)])
def test_the_grouper_follows_set_output(kind, output, frame):
    X, y = flats()
    found = LevelGrouper(lam=15).set_output(transform=output).fit_transform(EAGER[kind](X), y)
    assert isinstance(found, frame)
    assert list(found.columns) == list(X.columns)
    assert set(found["town"]) == {"a, c", "b, d"}
    assert np.asarray(found["area"]).dtype == float


def test_the_grouper_recodes_arrays():
    X = np.array([[1, 0.5], [2, 0.25], [3, 0.75]] * 2)
    found = LevelGrouper([Ordinal("x0")], lam=1).fit_transform(X, [0, 0, 9] * 2)
    assert found[:3].tolist() == [["1–2", 0.5], ["1–2", 0.25], ["3", 0.75]]


def test_the_grouper_puts_a_new_level_in_the_most_average_group():
    X, y = pd.DataFrame({"x": list("abc") * 2}), [0, 9, 4] * 2
    new = pd.DataFrame({"x": ["new", None]})
    found = LevelGrouper(lam=0.1, missing="drop").fit(X, y).transform(new)
    assert (found.x[0], found.x.isna().tolist()) == ("c", [False, True])


@pytest.mark.parametrize(
    ("convert", "family", "expected"),
    [
        (lambda y: y, None, None),
        (lambda y: y > 3, None, [False, True]),
        (lambda y: 1 * (y > 3), "binomial", [0, 1]),
        (lambda y: y.rank(pct=True), "binomial", [0, 1]),
        (graded, None, GRADES),
    ],
)
def test_the_groupers_family_follows_the_response(convert, family, expected):
    X, y = flats()
    assert LevelGrouper(lam=2, family=family).fit(X, convert(y)).fit_.classes == expected


def test_the_groups_feed_other_models():
    X, y = flats()
    X.loc[0, "town"] = "rare"
    grouper = LevelGrouper(lam=15)
    linear = make_pipeline(grouper, OneHotEncoder(), LinearRegression())
    assert cross_val_score(linear, X[["town", "state"]], y, cv=3, error_score="raise").min() > 0.5
    trees = make_pipeline(grouper, HistGradientBoostingRegressor(max_iter=30)).fit(X, y)
    assert trees[-1].is_categorical_.tolist() == [True, True, False]


def test_separated_refits_do_not_leave_the_intercept_alone():
    penguins = r_data("palmerpenguins", "penguins")  # one island has only Adelies
    X, y = penguins[["island"]], penguins.species == "Adelie"
    classifier = FactorClassifier(min_events=1, lam=0.1).fit(X, y)
    assert classifier.fit_.groups == {"island": [["Biscoe"], ["Dream", "Torgersen"]]}
    assert FactorClassifier(refit=True, **QUICK).fit(X, y).fit_.df == 2


@pytest.mark.parametrize(
    ("kind", "metric"), [(FactorRegressor, r2_score), (FactorClassifier, accuracy_score)]
)
def test_the_score_leaves_out_dropped_rows(kind, metric):
    X, y = flats()
    y, weights = y > y.median(), np.linspace(1, 2, len(X))
    X.loc[0, "town"] = None
    with pytest.warns(DataWarning, match="Dropped 1 row"):
        estimator = kind(lam=1, missing="drop").fit(X, y)
    expected = metric(y[1:], estimator.predict(X[1:]), sample_weight=weights[1:])
    assert estimator.score(X, y, weights) == pytest.approx(expected)


def test_the_grouper_does_not_impute_blank_text():
    X, y = flats()
    X.loc[:1, "town"] = [" ", None]
    with pytest.warns(DataWarning, match="Dropped 2 rows"):
        groups = LevelGrouper(lam=1, missing="drop").fit_transform(X, y)["town"]
    assert np.flatnonzero(groups.isna()).tolist() == [0, 1]


def test_classes_may_be_intervals_or_an_arrow_array():
    X, y = flats()
    named = pd.qcut(y, 3, labels=GRADES)
    expected = FactorClassifier(lam=1).fit(X, named).score(X, named)
    for classes in (pd.qcut(y, 3), pa.array(named)):
        assert FactorClassifier(lam=1).fit(X, classes).score(X, classes) == expected
