# Each customer pays the welfare that it takes from the others.
_target_: seculex_batch.market.settlement.Vcg
fee: 0.0  # €/kWh of limit, charged to buyer and seller alike
