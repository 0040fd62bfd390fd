# A folder of tables: lines, customers and, if you have them, profiles, orders and more.
_target_: seculex_batch.io.folder.Folder
folder: ${inputs}
root: null          # the source node; by default where the first line starts
import_price: 0.30  # €/kWh, for customers who have none
export_price: 0.08
profiles: null      # a file, folder or pattern elsewhere, in place of the folder's own table
prices: null
ratings: null
voltages: null
curves: null
charging: null
import_fee: 0.0     # €/kWh added to a day-ahead price for import
columns: {}         # this tool's column name: the file's, or a list of those that add up
unit: null          # kw, kwh, w, wh, mw or mwh: of readings whose file states none
timezone: UTC       # of times without a zone
stamp: start        # start or end: which end of its interval a reading's time marks
gaps: refuse        # refuse, interpolate, zero or skip
day_first: null     # true if 01/02/2024 is in February; needed only where the dates do not tell
decimal: null       # point or comma; needed only where the numbers do not tell
encoding: null      # the code page of files that are not Unicode; cp1252 if unset
registers: null     # true if readings count up, false if not; needed only where they do not tell
duplicates: refuse  # refuse, first, last or sum: different values for one time
negative: refuse    # refuse, zero, net or absolute: load or PV below zero
bad_rows: refuse    # refuse or skip: times and numbers that cannot be read
implausible: refuse # refuse or accept: readings far beyond a contract, prices beyond any tariff
tables: {}          # settings of one table, as in +network.tables.prices.timezone=Europe/Oslo
scratch: null       # a folder for the chunks of large tables; by default the temporary one
