# A dask scheduler that is already running, such as one from dask-jobqueue or dask-cuda.
_target_: seculex_batch.study.cluster.Remote
address: null  # for example tcp://127.0.0.1:8786
timeout: 30.0  # seconds to wait for the scheduler, and for workers that dask has paused
