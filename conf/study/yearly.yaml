# @package _global_
# A year of hours on the bundled feeder.
defaults:
  - override /physics: ac
study: yearly
