# One limit for all, clipped to contracts.
_target_: seculex_batch.allocation.uniform.Equal
symmetric: false  # true: the same limit for import and export
