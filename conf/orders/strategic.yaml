# Chosen customers learn to shade and withhold; the others bid their true values.
_target_: seculex_batch.market.strategic.Strategic
customers: null      # a list of names
count: 5             # without names: this many of those who trade the most
steps: 200           # of learning
values: needs        # the true values: needs, or file for those in orders.csv
participation: 0.8   # the rest is as in orders=needs
forecast_error: 0.1
bid_share: 1.0
battery_cost: 0.02
price_spread: 0.2
