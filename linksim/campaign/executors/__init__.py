"""Where work units run: in this process, on local cores, or on a Dask cluster."""
