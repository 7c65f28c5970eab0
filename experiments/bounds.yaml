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
    # Those forms train to round-off, which no perturbation can see. These leave an error.
    - problem=nonlinear conditions=dirichlet size=45 points=270 perturbation=15
    - problem=nonlinear conditions=mixed size=45 points=270 perturbation=15
    - problem=nonlinear conditions=neumann size=45 points=270 perturbation=15
    - problem=nonlinear conditions=cauchy size=45 points=270 perturbation=15
    - problem=nonlinear conditions=robin size=45 points=270 perturbation=15
  protocol: [grid=equidistant estimate=true]
