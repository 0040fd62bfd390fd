# The orders in orders.csv.
_target_: seculex_batch.market.orders.FileOrders
