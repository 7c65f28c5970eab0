_target_: anf.forms.rigid.Rigid
operator: auto
# The power n of the Dirichlet match.
power: 1
