"""Checks a frame, matches its labels, and reduces its rows to cells."""

from catpen._data.cells import Cells, Predictors
from catpen._data.codebook import Codebook
from catpen._data.crossing import AVERAGE, UNKNOWN
from catpen._data.encoding import encode
from catpen._data.reading import read
from catpen._data.recoding import recode
from catpen._data.sample import Sample

__all__ = [
    "AVERAGE",
    "UNKNOWN",
    "Cells",
    "Codebook",
    "Predictors",
    "Sample",
    "encode",
    "read",
    "recode",
]
