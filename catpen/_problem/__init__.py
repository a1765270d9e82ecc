"""From a description and its cells to arrays, and to cvxpy expressions."""
