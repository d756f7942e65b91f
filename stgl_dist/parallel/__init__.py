"""All that knows about MPI ranks and Dask sessions."""
