"""Running the core's passes on pyarrow, polars and Dask data."""
