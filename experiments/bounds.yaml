# The paper's table of deviation bounds, with the sharp estimate beside its own.
seeds: 20
axes:
  case:
    - problem=stiff_decay size=36 points=80 perturbation=18
    - problem=nonlinear conditions=dirichlet size=180 points=270 perturbation=60
    - problem=nonlinear conditions=mixed size=180 points=270 perturbation=60
    - problem=nonlinear conditions=neumann size=180 points=270 perturbation=60
    - problem=nonlinear conditions=cauchy size=180 points=270 perturbation=60
    - problem=nonlinear conditions=robin size=180 points=270 perturbation=60
  optimizer: [optimizer=merlin seeds=3, optimizer=varpro]
  protocol: [grid=equidistant estimate=true]
