"""From the core's statistics to tests and sets, with SciPy's distributions."""
