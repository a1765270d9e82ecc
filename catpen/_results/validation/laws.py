"""The forecast that suits a fit's family."""

from catpen._data import Predictors
from catpen._data.table import Table
from catpen._results.prediction import linear_predictor
from catpen._results.source import Source
from catpen._results.validation.forecasts import ClassForecast, Forecast, UnorderedForecast
from catpen._results.validation.survival import SurvivalForecast


def forecast(source: Source, predictors: Predictors, table: Table) -> Forecast:
    """`table` has the rows' response and its marks, which survival times need."""
    family, link = source.family, linear_predictor(source.layout, source.coefficients, predictors)
    if family._event is not None:
        return SurvivalForecast(source, link, table)
    if not family._has_thresholds:
        return Forecast(source, link)
    return (ClassForecast if family._is_ordered else UnorderedForecast)(source, link)
