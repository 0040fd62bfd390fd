# PDHG, but the simplex on a CPU for the networks on which that is over twice as fast.
_target_: seculex_batch.lp.solvers.Auto
crossover: true         # false runs PDHG alone
warm_up: 4              # PDHG takes twice so many steps, and 16 times in a large part; 0 for none
tolerance: 1.0e-7       # where PDHG alone stops: relative excess and duality gap
max_iterations: 100000  # or pivots, for one linear program
rescue: true            # give a stalled product to HiGHS; each rescue is counted
path: auto              # solver=auto chooses as for a CPU under host, and as for a GPU under device
