# Every phase's current and voltage, in an unbalanced AC power flow. Needs network=opendss.
_target_: seculex_batch.grid.three_phase.ThreePhase
v_source: null      # p.u.; by default the network's own
v_min: 0.9
v_max: 1.1
power_factor: 1.0   # of every customer; reactive power has the sign of active power
kvar_per_kw: 0.0    # above 0, reactive envelopes too, up to this share of the active contract
