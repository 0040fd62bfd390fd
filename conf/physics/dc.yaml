# The paper's model: lossless active power against the ratings.
_target_: seculex_batch.grid.dc.Dc
