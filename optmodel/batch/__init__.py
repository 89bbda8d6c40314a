"""Many jobs or solves at once, on local processes, any executor or a Dask cluster."""
