"""What the estimators share: their parameters, and the way from `X` and `y` to a `Fit`."""

from collections.abc import Iterator
from contextlib import nullcontext
from copy import copy
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_consistent_length, check_is_fitted

from catpen import (
    ConvergenceWarning,
    DataError,
    Fit,
    Fuse,
    Model,
    NoOptimumError,
    Numeric,
    Penalty,
    SpecError,
    Tuning,
)
from catpen._errors import ignoring_warnings, warn
from catpen.sklearn import _inputs
from catpen.sklearn._folds import grouped_folds, needs_groups, usable_folds
from catpen.sklearn._inputs import Columns, Floats
from catpen.sklearn._targets import Target, as_vector, known
from catpen.sklearn._terms import columns_of, implied_term, with_named_levels

_MODEL = ("intercept", "constraints", "joint_penalty", "offset", "exposure", "frequency", "missing")
_TUNE = ("criterion", "rule", "lams", "fractions", "n_points", "seed", "n_jobs", "progress")
_REFIT = ("refit", "relax", "min_count", "min_events")
_UNSEEN = ("raise", "reference", "nan", "impute")


# The generated __init__ only stores its arguments, which is what scikit-learn asks of one.
@dataclass(repr=False, eq=False)
class FactorEstimator(BaseEstimator):
    """The base of the estimators. `FactorRegressor` describes the parameters."""

    terms: Any = None
    _: KW_ONLY
    penalty: Penalty | None = None
    lam: float | None = None
    fraction: float | None = None
    family: Any = None
    intercept: bool | Penalty = True
    constraints: Any = None
    joint_penalty: Any = None
    offset: str | None = None
    exposure: str | None = None
    frequency: str | None = None
    missing: str = "raise"
    unseen: str = "impute"
    slope_ridge: float = 0.01
    refit: bool = False
    min_count: float | None = None
    min_events: float | None = None
    relax: Any = 0.0
    per_term: bool = False
    repeats: int = 1
    criterion: str = "cv"
    folds: Any = 10
    rule: str = "min"
    lams: Any = None
    fractions: Any = None
    n_points: int = 50
    seed: int = 0
    n_jobs: int = 1
    progress: bool | None = False
    solver: str | None = None
    solver_options: Any = None

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, groups: Any = None) -> Self:
        """Fit at `lam` or `fraction` or, if neither is given, tune the penalty.

        Args:
            X: A pandas, Polars or Arrow table, or an array, whose columns are `x0`, `x1`, ...
            y: The response.
            sample_weight: A factor on each row's loss, and on its share of its levels' counts.
            groups: A label for each row. The tuning keeps the rows of one label in one fold.
        """
        self._check_parameters()
        X = _inputs.checked(self, X, reset=True)
        if y is None:
            name = type(self).__name__
            raise DataError(f"{name} requires y to be passed, but the target y is None.")
        self._labels = _inputs.integer_labels(X)
        self._names, self._index_levels = _inputs.places(self, X, self._wanted_names())
        data, empty = _inputs.as_columns(self, X), _inputs.empty_rows_of(X, y)
        values = as_vector(y, empty)
        check_consistent_length(X, values, groups)
        _inputs.warn_of_other_index(X, y=y, sample_weight=sample_weight, groups=groups)
        # Empty rows keep their places, by which folds are given.
        weights = _inputs.checked_weights(sample_weight, empty)
        counts = weights * self._frequencies(data)
        target = self._target(y, values, counts)

        response = _inputs.unused_name(_name_of(y), data)
        is_weighted = sample_weight is not None or empty.any()
        weight = _inputs.unused_name("weight", [*data, response]) if is_weighted else None
        self.model_ = self._model(response, self._terms(data, counts), target.family, weight)
        data |= {response: target.values} | ({weight: weights} if weight else {})
        self.fit_, self.tuning_ = self._solve(data, target, counts, groups)
        self.lam_ = self.fit_.lam
        return self

    def get_metadata_routing(self) -> Any:
        """As in scikit-learn. Unless `set_fit_request` says otherwise, `groups` is asked for where
        `folds` is a splitter that needs it."""
        routing = super().get_metadata_routing()
        if routing.fit.requests.get("groups") is None:
            routing.fit.add_request(param="groups", alias=needs_groups(self.folds))
        return routing

    def __sklearn_clone__(self) -> Self:
        return super(FactorEstimator, copy(self)).__sklearn_clone__()  # by way of `__getstate__`

    def __getstate__(self) -> dict[str, Any]:
        """A generator of folds can be neither copied nor pickled, so its splits take its place."""
        folds = self._lasting_folds()
        state = {name: value for name, value in super().__getstate__().items() if name != "_drawn"}
        return state | {"folds": folds}

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "fit_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing != "raise"
        tags.target_tags.required = True
        return tags

    def _target(self, y: Any, values: Any, weights: Floats) -> Target:
        raise NotImplementedError

    def _predict(self, X: Any) -> Floats:
        check_is_fitted(self)
        data = _inputs.as_columns(self, _inputs.checked(self, X, reset=False))
        return self.fit_.predict(data, unseen=self.unseen)

    def _scored_rows(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Any, Any]:
        """The response, prediction and weight of each row that has a prediction."""
        _inputs.warn_of_other_index(X, y=y, sample_weight=sample_weight)
        empty = _inputs.empty_rows_of(X, y)
        predicted = self.predict(_inputs.without_rows(X, empty))
        check_consistent_length(predicted, empty[~empty])
        if not (kept := ~pd.isna(predicted)).any():
            raise DataError("No row of X has a prediction to score.")
        weights = _inputs.checked_weights(sample_weight, empty)[~empty]
        return as_vector(y, empty)[~empty][kept], predicted[kept], weights[kept]

    def _check_parameters(self) -> None:
        if self.unseen not in _UNSEEN:
            raise SpecError(f"unseen must be one of {_UNSEEN}, not {self.unseen!r}.")
        if not isinstance(self.slope_ridge, Real) or not 0 <= self.slope_ridge < np.inf:
            raise SpecError(f"slope_ridge must be 0 or more, not {self.slope_ridge!r}.")

    def _wanted_names(self) -> list[Any]:
        """The columns that the parameters name."""
        terms = [] if self.terms is None else self._listed_terms({})
        names = [*self._roles(), *columns_of(terms)]
        return [name for name in names if isinstance(name, str | Integral)]

    def _roles(self) -> list[Any]:
        folds = [self.folds] if isinstance(self.folds, str) else []
        family = known(self.family)
        roles = [self.offset, self.exposure, self.frequency, *folds, family._event, *family._strata]
        return [name for name in roles if isinstance(name, str | Integral)]

    def _listed_terms(self, data: Columns) -> list[Any]:
        if self.terms is not None:
            return list(self.terms) if np.ndim(self.terms) else [self.terms]
        roles = self._roles()
        return [name for name in data if name not in roles]

    def _frequencies(self, data: Columns) -> Any:
        """How often each row counts, which is never if the model will drop it."""
        given = _inputs.as_floats(data[self.frequency]) if self.frequency in data else None
        counts = 1.0 if given is None else np.where(np.isfinite(given) & (given > 0), given, 0.0)
        for name in columns_of(self._listed_terms(data)) if self.missing == "drop" else ():
            if name in data:
                counts = counts * ~_inputs.is_null(data[name])
        return counts

    def _terms(self, data: Columns, weights: Floats) -> list[Any]:
        terms = self._listed_terms(data)
        if self.terms is None:
            return [implied_term(name, data[name], weights, self.slope_ridge) for name in terms]
        return [with_named_levels(term, data, weights) for term in terms]

    def _model(self, response: str, terms: list[Any], family: Any, weight: str | None) -> Model:
        penalty = Fuse() if self.penalty is None else self.penalty
        options = {name: getattr(self, name) for name in _MODEL}
        return Model(
            response, terms, family=family, penalty=penalty, sample_weight=weight, **options
        )

    def _solve(
        self, data: Columns, target: Target, weights: Floats, groups: Any
    ) -> tuple[Fit, Tuning | None]:
        if self.lam is None and self.fraction is None and not self._has_nothing_to_tune():
            folds = self._lasting_folds()
            if groups is not None and self.criterion == "cv":
                folds = grouped_folds(folds, target, weights, groups, self.seed)
            tuning = self._tune(data, usable_folds(folds, data, target, weights, self.seed))
            return tuning.best, tuning
        fit = self.model_.fit(data, lam=self.lam, fraction=self.fraction, **self._solver())
        return self._refitted(fit), None

    def _lasting_folds(self) -> Any:
        """`folds`, with a generator's splits in a list that also serves the next `fit`."""
        if not isinstance(self.folds, Iterator):
            return self.folds
        if getattr(self, "_drawn", [None])[0] is not self.folds:
            self._drawn = self.folds, list(self.folds)
        return self._drawn[1]

    def _has_nothing_to_tune(self) -> bool:
        only_slopes = self.terms is None and all(isinstance(t, Numeric) for t in self.model_.terms)
        return only_slopes and self.joint_penalty is None and isinstance(self.intercept, bool)

    def _tune(self, data: Columns, folds: Any) -> Tuning:
        options = {name: getattr(self, name) for name in (*_TUNE, *_REFIT, "per_term", "repeats")}
        # The default grid spans all fits, so the user could do nothing about these warnings.
        quiet = ignoring_warnings(ConvergenceWarning, "The best score is at the edge", "Skipped")
        with quiet if self.lams is None and self.fractions is None else nullcontext():
            return self.model_.tune(data, folds=folds, **options, **self._solver())

    def _refitted(self, fit: Fit) -> Fit:
        if not (self.refit or self.relax) and self.min_count is None and self.min_events is None:
            return fit
        try:
            return fit.refit(self.relax, min_count=self.min_count, min_events=self.min_events or 0)
        except NoOptimumError as error:  # slopes separate the response, and they cannot merge
            message = f"The penalized fit is kept, as its groups have no refit. {error}"
            warn(message, ConvergenceWarning)
            return fit

    def _solver(self) -> dict[str, Any]:
        return {"solver": self.solver, "solver_options": self.solver_options}


def _name_of(y: Any) -> str:
    name = getattr(y, "name", None)
    return name if name and isinstance(name, str) else "y"
