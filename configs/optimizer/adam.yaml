_target_: anf.training.optimizers.adam.Adam
evaluations: 20000
learning_rate: 0.001
