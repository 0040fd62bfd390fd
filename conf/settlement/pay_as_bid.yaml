# Each order is settled at its own price.
_target_: seculex_batch.market.settlement.PayAsBid
fee: 0.0  # €/kWh of limit, charged to buyer and seller alike
