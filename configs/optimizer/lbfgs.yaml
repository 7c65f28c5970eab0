_target_: anf.training.optimizers.lbfgs.Lbfgs
evaluations: 10000
history: 50
