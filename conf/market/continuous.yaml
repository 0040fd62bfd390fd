# The book clears after each arrival, and remainders rest.
_target_: seculex_batch.market.continuous.Continuous
opens_minutes_before: 2160.0  # the start of the product
closes_minutes_before: 5.0
