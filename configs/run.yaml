defaults:
  - _self_
  - problem: stiff_decay
  - form: augmented
  - optimizer: varpro

# One of the kinds that the problem lists; null takes its first.
conditions: null
# chebyshev, equidistant or legendre
grid: chebyshev
# low, medium, high or a number
size: medium
points: medium
seed: 0
network:
  # sigmoid, tanh, sin, gaussian or silu
  activation: sigmoid
  depth: 1
# Estimate the error from the equation alone.
estimate: true
# Parameters of the perturbation for the paper's own estimate (MSED, MXED); null skips it.
perturbation: null
plot: true

hydra:
  job:
    name: run
    chdir: false
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
