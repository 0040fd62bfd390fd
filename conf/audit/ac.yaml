# Also check the envelopes in a balanced AC power flow, and store the result as audit_margin.
_target_: seculex_batch.grid.ac.Ac
v_source: ${oc.select:physics.v_source,null}
v_min: ${oc.select:physics.v_min,null}
v_max: ${oc.select:physics.v_max,null}
power_factor: ${oc.select:physics.power_factor,null}
kvar_per_kw: ${oc.select:physics.kvar_per_kw,0.0}
controls: ${oc.select:physics.controls,true}
security: box
