"""Grids, folds, and the choice of the penalty."""
