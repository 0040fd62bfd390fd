# Classes by the customers' weight, the highest first; max-min within a class.
_target_: seculex_batch.allocation.priority.Priority
