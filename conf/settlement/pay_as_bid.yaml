# Each order is settled at its own price.
_target_: seculex_batch.market.settlement.PayAsBid
