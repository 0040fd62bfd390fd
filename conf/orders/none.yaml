# Nobody trades.
_target_: seculex_batch.market.orders.NoOrders
