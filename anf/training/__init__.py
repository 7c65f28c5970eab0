"""Training one form on a grid: the loss, the optimizers and the deviation estimates."""
