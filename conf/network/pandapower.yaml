# A pandapower network. Needs the pandapower extra.
_target_: seculex_batch.io.pandapower_source.Pandapower
path: null              # a file written by pandapower.to_json
name: null              # or a function of pandapower.networks, such as mv_oberrhein
line_rating_a: null     # for lines without a rating; by default they have no limit
customer_table: null    # a table with the columns of customers.csv; empty cells keep what is assumed
curves: null            # a table of your own inverter curves, for its inverter_control
uptake:                 # shares of the homes; those that already have a device count
  pv: 0.0
  ev: 0.0
  battery: 0.0
  passive: 0.0          # the smallest homes, which get no envelope to trade
  legacy: 0.0           # of the feeder's own PV homes: those that stay passive
  pv_kw: 22.0           # mean size of an added PV system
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
# Tables to attach, and how to read them: as in files.yaml.
profiles: null
prices: null
ratings: null
voltages: null
import_fee: 0.0
columns: {}
unit: null
timezone: UTC
stamp: start
gaps: refuse
day_first: null
decimal: null
encoding: null
registers: null
duplicates: refuse
negative: refuse
bad_rows: refuse
implausible: refuse
tables: {}
scratch: null
