_target_: anf.training.optimizers.merlin.Merlin
evaluations: 220000
