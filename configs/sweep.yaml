# A name in experiments/, or the path of such a file.
experiment: smoke
# null takes the experiment's own number.
seeds: null
# null is outputs/NAME.
output: null
# null uses every core.
workers: null
# This process runs part `shard` out of `shards`, counted from 0.
shard: 0
shards: 1
# Keys of anf.run for every run, as in +settings.optimizer.evaluations=100.
settings: {}

hydra:
  job:
    name: sweep
    chdir: false
  output_subdir: null
  # A program that starts a sweep keeps its loggers.
  job_logging:
    disable_existing_loggers: false
  run:
    dir: .
  sweep:
    dir: outputs/launches/${now:%Y-%m-%d_%H-%M-%S-%f}

defaults:
  - _self_
  - override hydra/job_logging: disabled
