"""A fit against data: its residuals, its scores, and where it misses."""

from catpen._results.validation.overlay import TrialOverlay
from catpen._results.validation.residuals import residuals_of
from catpen._results.validation.trial import Trial
from catpen._results.validation.validation import Validation

__all__ = ["Trial", "TrialOverlay", "Validation", "residuals_of"]
