"""One fit's uncertainty: covariances, intervals, tests and the likelihood."""
