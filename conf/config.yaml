defaults:
  - _self_
  - network: bundled
  - physics: dc
  - audit: none
  - allocation: lexmaxmin
  - orders: needs
  - market: auction
  - settlement: pay_as_bid
  - solver: auto
  - cluster: local
  - analysis: none
  - study: yearly
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

inputs: null            # the input folder of study=files
output: null            # by default a new folder under outputs/
resume: false           # finish the run that is stored in output
export: null            # csv or parquet: envelopes, trades and payments; csip_aus: limits for inverters
objective: null         # with -m hydra/sweeper=optuna: the metric to optimise, or a list
seed: 0
device: auto            # auto, cpu or gpu
horizon:                # what is null comes from the data
  start: null
  hours: null
  step_minutes: null
  meter_minutes: null   # the step at which power flows; a product's length, or 15 on the bundled feeder
allocation:
  passive_margin: 0.2   # how far a passive customer may stray from its forecast, as a share of it
  forecast_error: 0.0   # of the operator's forecasts: their standard deviation, as a share
  period: product       # product, day or year: how long an allocated envelope stays the same
batteries:
  mode: null            # idle or self_consumption; by default idle only in a folder
  morning_charge: 0.5   # the share of a battery's spare energy that is stored when the study starts
anm:
  delay_minutes: 0      # how old the measurements are that it acts on
  measurement_error: 0.0  # their standard deviation, as a share
comparison:
  optimum: true         # solve for the planner who knows and controls everything
  causes: true          # clear again with everyone trading, and with perfect forecasts too
upgrade:                # reinforce the network, and set the cost beside each scheme's losses
  line: null            # a line or transformer, a list of them, or none
  factor: null          # as that many side by side: the rating times this, the impedance over it
  limit_kw: null        # its new rating; without a factor, the impedance stays
  yearly_cost: null     # € a year for each line
  yearly_cost_per_kw: null  # € a year for each kW of rating that is added
  table: null           # or a table with those five columns, and `option`
  option: null          # which of the table's options to build, or none
report:
  timezone: null        # of the times shown, such as Europe/Berlin; by default network.timezone
csip_aus:
  pen: 0                # your IANA Private Enterprise Number, which ends every control's mRID
blocks:
  size: null            # products in a task; by default as many as memory_mb holds
  memory_mb: 1200.0     # for each worker

hydra:
  output_subdir: null
  callbacks:            # lets the command check a sweep before a launcher or Optuna runs it
    seculex_batch:
      _target_: seculex_batch.study.config.command_line.BeforeSweep
  job:
    name: seculex-batch
  run:
    dir: .
  sweep:                # for Hydra's own notes; results go to output
    dir: ${oc.env:SECULEX_BATCH_SCRATCH,.}
    subdir: .
  help:
    app_name: seculex-batch
    template: |
      seculex-batch: study tradable dynamic operating envelopes on a distribution network.

      For each hour it gives every customer a secure and fair envelope, clears a market in
      which they trade limits, settles it, and compares the PV curtailed under five schemes.
      It writes results.zarr, summary.csv and report.html into a new folder under outputs/.

      Usage: seculex-batch [check] [-m] [KEY=VALUE ...]

      Examples:
        seculex-batch                                   a year on the bundled feeder
        seculex-batch study=paper                       the paper's example
        seculex-batch study=files inputs=my_feeder      your own tables
        seculex-batch check study=files inputs=DIR      show how they are read, and stop
        seculex-batch horizon.hours=168 export=csv      a week, with tables for other tools
        seculex-batch analysis=hosting                  how much PV, and how many cars, fit
        seculex-batch physics=dc audit=ac               what DC envelopes do in an AC power flow
        seculex-batch output=outputs/mine resume=true   finish an interrupted run
        seculex-batch -m allocation=lexmaxmin,per_side  compare rules in a sweep
        seculex-batch -m hydra/launcher=joblib seed=0,1 run a sweep's runs side by side
        seculex-batch solver=highs --cfg job            show the keys of a run, and stop

      Choices (GROUP=OPTION; add your own with --config-dir DIR):

      $APP_CONFIG_GROUPS
      Keys (for example seed=1 or horizon.hours=24):

      $CONFIG
      Exit status:
        0    every product is optimal
        1    the run, or one run of a sweep, failed; resume=true goes on from there
        2    bad input or configuration; nothing was computed
        3    finished, but some products are not optimal
        130  interrupted

      --hydra-help lists the flags of Hydra, which reads the command line.
