"""`Fit.cov`."""

from typing import Any

import numpy as np
import pandas as pd

from catpen._errors import SpecError, check_choice
from catpen._results.source import Source
from catpen._results.tables import coefficient_index, shown_nodes
from catpen._results.uncertainty.errors import KINDS, KINDS_FROM_ROWS
from catpen._results.uncertainty.sandwich import sandwich


def covariance_frame(source: Source, kind: str, data: Any, cluster: Any) -> pd.DataFrame:
    """Its `attrs` say what it is, for the summaries and plots that are given it."""
    check_choice("kind", kind, KINDS + KINDS_FROM_ROWS)
    if kind == "cluster" and not isinstance(cluster, str | int):
        raise SpecError("kind='cluster' needs cluster=, the name of a column of data.")
    if kind != "cluster" and cluster is not None:
        raise SpecError(f"cluster= needs kind='cluster', not {kind!r}.")
    facts: dict[str, Any] = {"kind": kind}
    if kind in KINDS:
        matrix = source.covariance(kind)
    elif data is None:
        raise SpecError(f"kind={kind!r} needs data=, the rows that were fitted.")
    else:
        matrix, count = sandwich(source, data, cluster)
        facts |= {} if cluster is None else {"cluster": cluster, "n_clusters": count}
    nodes, index = shown_nodes(source.layout), coefficient_index(source.layout)
    frame = pd.DataFrame(matrix[np.ix_(nodes, nodes)], index, index)
    frame.attrs = facts
    return frame
