"""Where blocks are computed: processes, dask, devices, progress and timing."""
