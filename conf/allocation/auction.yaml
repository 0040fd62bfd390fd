# Everyone starts at the guarantee, and the rest is sold to the book's buyers.
_target_: seculex_batch.market.initial_auction.InitialAuction
