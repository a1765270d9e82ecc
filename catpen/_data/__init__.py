"""Checks a frame, matches its labels, and reduces its rows to cells."""
