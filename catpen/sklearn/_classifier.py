"""The classifier."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils import Tags

from catpen.sklearn._base import FactorEstimator
from catpen.sklearn._inputs import Floats
from catpen.sklearn._targets import Target, class_target, known


@dataclass(repr=False, eq=False)
class FactorClassifier(ClassifierMixin, FactorEstimator):
    """A logistic model of two classes, a cumulative one of ordered classes, or a multinomial one.

    The other parameters and attributes are those of `FactorRegressor`.

    Args:
        family: Any family of classes. For more than two, `None` is cumulative if `levels`, or an
            ordered categorical `y`, ranks them, and else multinomial. Whole numbers are often codes
            of unordered classes, so they count as ordered only under an ordinal family.
        levels: The classes from low to high. One that has no rows gets probability 0.

    Attributes:
        classes_: The labels, sorted as scikit-learn's metrics expect them. They name the columns
            of `predict_proba`. `fit_.classes` has them from low to high.

    Examples:
        >>> import pandas as pd
        >>> X = pd.DataFrame({"diet": list("aaaabbbb")})
        >>> y = ["low", "low", "mid", "high", "low", "mid", "high", "high"]
        >>> classifier = FactorClassifier(lam=0.1, levels=["low", "mid", "high"]).fit(X, y)
        >>> classifier.classes_.tolist()
        ['high', 'low', 'mid']
        >>> classifier.predict(pd.DataFrame({"diet": ["a", "b"]})).tolist()
        ['low', 'high']
    """

    levels: Any = field(default=None, kw_only=True)

    def predict_proba(self, X: Any) -> Floats:
        """Each row's probabilities, with a column for each of `classes_`."""
        shares = self._predict(X)
        if shares.ndim == 1:
            shares = np.column_stack([1 - shares, shares])
        probabilities = np.zeros((len(shares), len(self.classes_)))
        probabilities[:, self._fitted_classes] = shares
        return probabilities

    def predict(self, X: Any) -> NDArray[Any]:
        """Each row's most probable class, or `None` where its probabilities are NaN."""
        shares = self.predict_proba(X)
        chosen, unknown = self.classes_[shares.argmax(axis=1)], np.isnan(shares).any(axis=1)
        return np.where(unknown, np.array(None), chosen) if unknown.any() else chosen

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of correct classes, over the rows that have a prediction."""
        y, predicted, weights = self._scored_rows(X, y, sample_weight)
        if isinstance(self.classes_[0], pd.Interval):  # which scikit-learn's metrics refuse
            return float(np.average(predicted == y, weights=weights))
        return float(
            accuracy_score(y, predicted.astype(self.classes_.dtype), sample_weight=weights)
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        family, is_ranked = known(self.family), self.family is None and self.levels is not None
        tags.classifier_tags.multi_class = self.family is None or family._has_thresholds
        # scikit-learn checks accuracy on three classes that have no order.
        tags.classifier_tags.poor_score = is_ranked or family._is_ordered
        return tags

    def _target(self, y: Any, values: Any, weights: Floats) -> Target:
        target = class_target(y, values, weights, self.family, self.levels)
        self.classes_, self._fitted_classes = target.classes, target.fitted
        return target
