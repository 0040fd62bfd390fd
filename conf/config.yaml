defaults:
  - _self_
  - network: bundled
  - physics: dc
  - audit: none
  - allocation: lexmaxmin
  - orders: needs
  - market: auction
  - settlement: pay_as_bid
  - solver: pdhg
  - cluster: local
  - study: yearly
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

inputs: null            # the input folder of study=files
output: null            # by default a new folder under outputs/
resume: false           # finish the run that is stored in output
export: null            # csv or parquet: also write envelopes, trades and payments as tables
seed: 0
device: auto            # auto, cpu or gpu
horizon:                # what is null comes from the data
  start: null
  hours: null
  step_minutes: null
allocation:
  passive_margin: 0.2   # how far a passive customer may stray from its forecast, as a share of it
  period: product       # product, day or year: how long an allocated envelope stays the same
batteries:
  morning_charge: 0.5   # the share of a battery's spare energy that is stored when a day starts
blocks:
  size: null            # products in a task; by default as many as memory_mb holds
  memory_mb: 1000.0     # for each worker

hydra:
  output_subdir: null
  run:
    dir: .
