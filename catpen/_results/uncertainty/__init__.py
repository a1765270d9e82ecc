"""What one fit says of its own uncertainty: covariances, intervals, tests and the likelihood."""
