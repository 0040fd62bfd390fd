# One clearing of the whole book.
_target_: seculex_batch.market.exchange.Auction
