# Every case and both forms, in under a minute.
seeds: 2
axes:
  case:
    - problem=stiff_decay
    - problem=nonlinear conditions=dirichlet
    - problem=nonlinear conditions=mixed
    - problem=nonlinear conditions=neumann
    - problem=nonlinear conditions=cauchy
    - problem=nonlinear conditions=robin
    - problem=bessel
    - problem=coupled_system
    - problem=stiff_system
    - problem=reduced_system conditions=dirichlet
    - problem=reduced_system conditions=mixed
    - problem=reduced_system conditions=neumann
    - problem=reduced_system conditions=cauchy
  form: [form=augmented, form=penalty]
  grid: [grid=chebyshev, grid=equidistant]
  levels: [size=low points=medium]
