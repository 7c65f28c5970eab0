# Stiff kinetics over fourteen decades of time.
equations:
  - "A' = -0.04*A + 1e4*B*C"
  - "B' = 0.04*A - 1e4*B*C - 3e7*B^2"
  - "C' = 3e7*B^2"
variable: t
domain: [0, 1e10]
conditions: ["A(0) = 1", "B(0) = 0", "C(0) = 0"]
