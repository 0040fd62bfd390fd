# @package _global_
# A year of hours on the bundled feeder.
defaults:
  - override /physics: ac
  - override /orders: plans
study: yearly
allocation:
  forecast_error: 0.1
