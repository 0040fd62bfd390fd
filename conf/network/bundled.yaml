# SimBench 1-LV-rural3--2-sw, 118 customers, with an assumed uptake of PV, cars and batteries.
_target_: seculex_batch.io.bundled.Bundled
voltage_band: 0.04      # p.u. either side of the source's voltage; null is SimBench's 0.9 to 1.1
band_centre: ${oc.select:physics.v_source,null}
cable_derating: 0.5     # the share of its rating that a cable may carry: half, to back up another
customer_table: null    # a table with the columns of customers.csv; empty cells keep what is assumed
curves: null            # a table of your own inverter curves, for its inverter_control
uptake:                 # shares of the homes; those that already have a device count
  pv: 0.7
  ev: 0.6
  battery: 0.3
  passive: 0.15         # the smallest homes, which get no envelope to trade
  legacy: 1.0           # of the feeder's own PV homes: those that stay passive
  pv_kw: 18.8           # mean size of an added PV system
  ev_kw: 11.0           # power of an added charger
  battery_kw: 5.0
  battery_kwh: 10.0
terms:
  contract_kw: 15.0     # the smallest import contract
  guaranteed_kw: 1.5    # import that every home keeps
  import_price: 0.30    # €/kWh
  export_price: 0.08
  price_spread: 0.25    # how far prices differ between customers, as a share
  lost_load_price: 3.0  # €/kWh of load that is never served
  battery_efficiency: 0.95  # one way
