"""Files as typed columns, and the tables that have no time series."""
