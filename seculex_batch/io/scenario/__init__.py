"""What is assumed on top of a feeder: shapes, uptake, contracts and prices."""
