"""Results with their labels: fits, paths, formulations, and their tables, plots and files."""
