# The paper's rule: widen the narrowest envelope first, then the next.
_target_: seculex_batch.allocation.lexmaxmin.LexMaxMin
widths: absolute  # absolute (kW), weighted (over the customer's weight) or relative (to its contract)
sacrifice: 0.0    # the share of its width that a blocked customer gives up so that others may rise
