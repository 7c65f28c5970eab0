_target_: anf.training.optimizers.bfgs.Bfgs
evaluations: 220000
