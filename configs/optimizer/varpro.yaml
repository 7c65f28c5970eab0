_target_: anf.training.optimizers.varpro.Varpro
evaluations: 500
