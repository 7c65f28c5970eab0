# The descent optimizers, on the scenario that the paper found best for each case.
seeds: 5
axes:
  case:
    - problem=stiff_decay size=144 points=160
    - problem=nonlinear conditions=dirichlet size=90 points=270
    - problem=nonlinear conditions=mixed size=90 points=90
    - problem=nonlinear conditions=neumann size=90 points=270
    - problem=nonlinear conditions=cauchy size=90 points=180
    - problem=nonlinear conditions=robin size=180 points=270
    - problem=bessel size=180 points=180 grid=equidistant
    - problem=coupled_system size=240 points=250
    - problem=stiff_system size=240 points=250
    - problem=reduced_system conditions=dirichlet size=270 points=360
    - problem=reduced_system conditions=mixed size=360 points=360
    - problem=reduced_system conditions=neumann size=360 points=360
    - problem=reduced_system conditions=cauchy size=270 points=360
  # `seeds` here caps the seeds of the others. The closed form of the gradient equals autograd's,
  # and makes Adam's runs some six times quicker.
  optimizer:
    - optimizer=merlin
    - optimizer=lbfgs gradient=closed_form seeds=3
    - optimizer=adam gradient=closed_form seeds=3
    - optimizer=adam_lbfgs gradient=closed_form seeds=3
