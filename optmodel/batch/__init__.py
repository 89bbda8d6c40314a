"""Many jobs or solves at once, on local processes, any executor or a Dask cluster."""

from .runner import Failure, run_many

__all__ = ["Failure", "run_many"]
