_target_: anf.training.optimizers.stages.Stages
_convert_: all
# The budget of all stages, shared in proportion to their own. null is the sum of those.
evaluations: null
# Any optimizers, each going on from the last. A name such as tolmin stands for its defaults.
stages:
  - _target_: anf.training.optimizers.adam.Adam
    evaluations: 2000
    learning_rate: 0.001
  - _target_: anf.training.optimizers.lbfgs.Lbfgs
    evaluations: 10000
    history: 50
