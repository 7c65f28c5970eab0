_target_: anf.forms.augmented.Augmented
# auto, first_order, dirichlet, mixed, neumann, cauchy, robin or general
operator: auto
