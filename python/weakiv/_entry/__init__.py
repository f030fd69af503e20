"""The public functions and result classes, which only join the stages."""
