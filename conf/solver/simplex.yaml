# Compiled loops on the host: a merit order and a dual simplex. The optimum is still PDHG's.
_target_: seculex_batch.lp.solvers.Simplex
crossover: true         # only for PDHG
warm_up: 4              # only for PDHG
tolerance: 1.0e-7       # only for PDHG
max_iterations: 100000  # pivots, for one linear program
rescue: true            # give a stalled product to HiGHS; each rescue is counted
path: auto              # only for solver=auto
