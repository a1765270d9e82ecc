"""Labels back on: fits, paths, formulations, and their tables, plots and files."""
