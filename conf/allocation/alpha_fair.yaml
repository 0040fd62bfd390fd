# Between the most total width (small alpha) and max-min (large alpha).
_target_: seculex_batch.allocation.alpha_fair.AlphaFair
alpha: 1.0  # 1 is proportional fairness
