defaults:
  - _self_
  - form: augmented
  - optimizer: varpro
  # Last, so that a problem file's own `form` can replace the default.
  - problem: stiff_decay

# One of the kinds that the problem lists; null takes its first.
conditions: null
# chebyshev, equidistant or legendre
grid: chebyshev
# low, medium, high or a number; a problem file's own `size` replaces the default
size: ${oc.select:problem.size,medium}
points: medium
seed: 0
# auto, autograd or closed_form
gradient: auto
# A saved solution.json to go on from.
start: null
# Add +network._target_=module.Class, and its arguments, for a network of your own. The defaults
# here are interpolations, which tells them from values that are meant for that class.
network:
  # sigmoid, tanh, sin, gaussian or silu
  activation: ${oc.decode:sigmoid}
  depth: ${oc.decode:'1'}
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
