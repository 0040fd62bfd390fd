# Locational prices from the shadow prices of the limits.
_target_: seculex_batch.market.settlement.Marginal
fee: 0.0  # €/kWh of limit, charged to buyer and seller alike
