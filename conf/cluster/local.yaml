# A dask cluster on this machine, on loopback.
_target_: seculex_batch.study.cluster.Local
workers: null  # by default one for each core, or for each GPU
