# The most total width, shared as evenly as that allows.
_target_: seculex_batch.allocation.max_total.MaxTotal
