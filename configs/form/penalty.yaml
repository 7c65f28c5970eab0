_target_: anf.forms.penalty.Penalty
# The weight of the conditions in the loss.
zeta: 1.0
