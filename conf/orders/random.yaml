# Random orders on both bounds.
_target_: seculex_batch.market.random_orders.RandomOrders
participation: 0.5  # the chance of an order, for each customer, bound and product
buy_share: 0.5      # the chance that an order is a purchase
min_price: 0.0      # €/kWh of limit
max_price: 0.1
