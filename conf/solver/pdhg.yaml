# Batched PDHG in JAX, finished by a crossover to an exact vertex.
_target_: seculex_batch.lp.solvers.Pdhg
crossover: true         # false runs PDHG alone
warm_up: 4              # sets the PDHG iterations before a crossover; 0 for none
tolerance: 1.0e-7       # where PDHG alone stops: relative excess and duality gap
max_iterations: 100000  # or pivots, for one linear program
rescue: true            # give a stalled product to HiGHS; each rescue is counted
path: auto              # device keeps whole stages in kernels, host does not; auto is device on a GPU
