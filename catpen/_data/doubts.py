"""Warnings about a model and data that can be fitted, but probably not as they were meant."""

from collections.abc import Mapping

from catpen._data.sample import Sample
from catpen._errors import DataWarning, few, warn
from catpen._spec.labels import Label
from catpen._spec.penalties import Smooth
from catpen._spec.terms import Axis, Factor


def warn_of_small_frequency(sample: Sample) -> None:
    description, levels = sample.codebook.description, sample.codebook.levels
    if description.frequency is None:
        return
    classes = sample.codebook.classes or ()
    intercepts = len(classes) - 1 if description._family._has_thresholds else 1
    size = intercepts * (description.intercept is not False) + sum(
        (len(levels[term.name]) - 1 if term.name in levels else 1)
        * (1 if term.proportional else intercepts)
        for term in description.terms
    )
    if (n := sample.rows.n.sum()) < size * (1 - 1e-9):
        warn(
            f"frequency={description.frequency!r} adds up to {n:.4g}, which counts as fewer rows "
            f"than the model's {size:,} coefficients. If it holds shares or precisions, and not "
            "counts of rows, pass it as sample_weight.",
            DataWarning,
        )


def warn_of_levels_without_prior(sample: Sample) -> None:
    description = sample.codebook.description
    for term in description.terms:
        for part in description._penalty_of(term)._summands() if isinstance(term, Factor) else ():
            toward = getattr(part.penalty, "toward", None)
            if not isinstance(toward, Mapping):
                continue
            is_chosen = getattr(term, "reference", None) is not None
            # `Smooth` takes differences from the reference's prior mean, so that one matters too.
            with_reference = isinstance(part.penalty, Smooth) and not is_chosen
            if lacking := _left_out(sample.codebook.axes[term.name][0], toward, with_reference):
                warn(
                    f"toward= has no value for {few(lacking)} of {term.name!r}, so it pulls "
                    "toward 0 there. Give every level its prior mean.",
                    DataWarning,
                )


def _left_out(axis: Axis, toward: Mapping[Label, float], with_reference: bool) -> list[Label]:
    """The levels with no prior mean. That of missing values needs none."""
    given = {axis.index.position(label, "toward") for label in toward}
    given |= set() if with_reference else {axis.reference}
    return [level for at, level in enumerate(axis.levels) if at not in given and level is not None]
