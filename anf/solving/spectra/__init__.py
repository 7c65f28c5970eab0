"""Linear eigenvalue problems: many eigenvalues at once, with none missed."""
