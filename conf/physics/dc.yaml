# The paper's model: lossless active power against the ratings.
_target_: seculex_batch.grid.dc.Dc
controls: true      # they move no active power, so here this changes nothing
security: box       # or two_corners: only all-import and all-export, which is not security
