# One share of the contract for all.
_target_: seculex_batch.allocation.uniform.ProRata
symmetric: false  # true: the same share for import and export
