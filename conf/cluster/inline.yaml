# Everything in one process, for debugging.
_target_: seculex_batch.study.cluster.Inline
