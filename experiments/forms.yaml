# The four forms, on the conditions that all of them take.
seeds: 30
axes:
  case:
    - problem=nonlinear conditions=mixed size=90 points=180
    - problem=nonlinear conditions=neumann size=90 points=180
    - problem=nonlinear conditions=robin size=90 points=180
  form: [form=augmented, form=rigid, form=reduced, form=penalty]
  optimizer:
    - optimizer=varpro
    - optimizer=tolmin optimizer.evaluations=20000 seeds=6
