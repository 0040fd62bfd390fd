# @package _global_
# A year of hours on the bundled feeder.
study: yearly
