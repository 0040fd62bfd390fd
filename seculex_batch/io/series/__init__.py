"""Time series: meter readings, prices, ratings and voltages, by product."""
