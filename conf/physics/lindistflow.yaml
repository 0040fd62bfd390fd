# Thermal and voltage limits without losses.
_target_: seculex_batch.grid.lindistflow.LinDistFlow
v_source: null      # p.u.; null is the network's own
v_min: null         # p.u.; null is what the model states for each bus, or else 0.9
v_max: null         # likewise, or else 1.1
power_factor: null  # one for every customer, on import and export; null is each one's reactive load
kvar_per_kw: 0.0    # above 0, reactive envelopes too, up to this share of the active contract
controls: true      # false freezes taps, capacitors and inverters
security: box       # or two_corners: only all-import and all-export, which is not security
