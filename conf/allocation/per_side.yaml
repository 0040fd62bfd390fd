# Max-min for import and for export separately.
_target_: seculex_batch.allocation.per_side.PerSide
