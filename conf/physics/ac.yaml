# Current and voltage limits that hold in a balanced AC power flow of a radial network.
_target_: seculex_batch.grid.ac.Ac
v_source: null      # p.u.; by default the network's own
v_min: 0.9
v_max: 1.1
power_factor: 1.0   # of every customer; reactive power has the sign of active power
kvar_per_kw: 0.0    # above 0, reactive envelopes too, up to this share of the active contract
