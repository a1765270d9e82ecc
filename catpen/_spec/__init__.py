"""Immutable descriptions: terms, graphs, penalties, weights and families."""
