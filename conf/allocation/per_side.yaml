# Max-min for import and for export separately.
_target_: seculex_batch.allocation.per_side.PerSide
sacrifice: 0.0    # the share of its width that a blocked customer gives up so that others may rise
