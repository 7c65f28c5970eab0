_target_: anf.training.optimizers.tolmin.Tolmin
evaluations: 220000
