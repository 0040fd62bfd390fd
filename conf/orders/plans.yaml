# Plan the day's battery and cars on a forecast, and bid for each limit in steps.
_target_: seculex_batch.market.planned.Planned
participation: 0.8   # the share of customers who trade
joining: largest     # who they are: the largest loads and generators, or some at random
forecast_error: 0.1  # standard deviation of load and PV forecasts, as a share
margin: 2.0          # how many of those a customer keeps in hand
bid_share: 1.0       # the share of a step's value that a buyer would pay at most
battery_cost: 0.02   # €/kWh for leaving the battery's own course
waiting_cost: 0.001  # €/kWh for charging a car later than it could
price_spread: 0.2    # values vary by up to this share either way
memory_days: 2       # under pay-as-bid, the days whose prices are known; 0 bids true values
