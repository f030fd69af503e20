"""Grouped designs, and runs of many replications."""
