# Buy what the forecast would curtail; sell unused limit and battery flexibility at cost.
_target_: seculex_batch.market.needs.Needs
participation: 0.8   # the share of customers who trade
forecast_error: 0.1  # standard deviation of load and PV forecasts, as a share
bid_share: 0.5       # the share of the energy's value that a buyer bids
battery_cost: 0.02   # €/kWh for leaving the battery's schedule
price_spread: 0.2    # prices vary by up to this share either way
