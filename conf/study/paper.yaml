# @package _global_
# The example of the paper, and its comparison table.
defaults:
  - override /network: paper
  - override /physics: dc
  - override /orders: file
  - override /cluster: inline
study: paper
