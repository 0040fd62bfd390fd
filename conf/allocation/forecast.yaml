# First what customers are forecast to need, plus passive_margin of it; then the rest. Both max-min.
_target_: seculex_batch.allocation.by_forecast.ByForecast
sacrifice: 0.0    # the share of its limit that a blocked customer gives up so that others may rise
