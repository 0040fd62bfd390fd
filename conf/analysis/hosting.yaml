# The most PV, and the most cars, that each scheme can take. Writes hosting.csv.
_target_: seculex_batch.study.hosting.criteria.Hosting
curtailment: 0.03   # the share of the PV's energy that may be curtailed
shortfall: 0.01     # the share of the cars' energy that they may lack when they leave
violations: caused  # caused: only those that the PV, or the cars, add to; all: every one
schemes: [no_control, anm, static, static_flexible, seculex]
pv: true
cars: true
tolerance: 0.015    # how far below the true capacity the answer may lie, as a share
max_scale: 1000.0   # where the search gives up, if nothing stops it
