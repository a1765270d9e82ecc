"""Response families."""

from catpen._errors import check_choice
from catpen._spec.families.base import Family, Math
from catpen._spec.families.binomial import Binomial
from catpen._spec.families.cumulative import Cumulative
from catpen._spec.families.gaussian import Gaussian
from catpen._spec.families.log_link import Gamma, Poisson, Tweedie

__all__ = [
    "Binomial",
    "Cumulative",
    "Family",
    "Gamma",
    "Gaussian",
    "Math",
    "Poisson",
    "Tweedie",
    "as_family",
]

_NAMED: dict[str, Family] = {
    "gaussian": Gaussian(),
    "binomial": Binomial(),
    "logistic": Binomial(),
    "poisson": Poisson(),
    "gamma": Gamma(),
    "cumulative": Cumulative(),
}


def as_family(family: str | Family) -> Family:
    if isinstance(family, Family):
        return family
    check_choice("family, unless it is an object such as Tweedie(1.5),", family, _NAMED)
    return _NAMED[family]
