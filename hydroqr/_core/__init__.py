"""The numerical core: NumPy and SciPy alone."""
