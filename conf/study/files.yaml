# @package _global_
# Your own tables, from the folder inputs=DIR. Orders and envelopes found there are used.
defaults:
  - override /network: files
  - override /physics: dc
study: files
