# The reference: HiGHS, one product at a time.
_target_: seculex_batch.lp.solvers.Highs
