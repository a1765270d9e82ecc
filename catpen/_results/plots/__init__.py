"""Figures of fits, paths and tuning curves. matplotlib is imported only when one is drawn."""
