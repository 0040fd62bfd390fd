# A folder of tables: lines, customers and, if you have them, profiles, orders and more.
_target_: seculex_batch.io.folder.Folder
folder: ${inputs}
root: null          # the source node; by default where the first line starts
import_price: 0.30  # €/kWh, for customers who have none
export_price: 0.08
profiles: null      # a table kept elsewhere, in place of the folder's own
prices: null
ratings: null
voltages: null
curves: null
import_fee: 0.0     # €/kWh added to a day-ahead price for import
columns: {}         # this tool's column name: the file's
unit: kw            # kw or kwh, in columns that are named only after a customer
timezone: UTC       # of times without a zone
stamp: start        # start or end: which end of its interval a reading's time marks
gaps: refuse        # refuse, interpolate, zero or skip
day_first: null     # true if 01/02/2024 is in February; needed only where the dates do not tell
decimal: null       # point or comma; needed only where the numbers do not tell
encoding: null      # the code page of files that are not Unicode; cp1252 if unset
