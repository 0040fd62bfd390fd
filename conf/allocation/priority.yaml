# Classes by the customers' weight, the highest first; max-min within a class.
_target_: seculex_batch.allocation.priority.Priority
sacrifice: 0.0    # the share of its width that a blocked customer gives up so that others may rise
