# How deep oxygen reaches into tissue that consumes it at a constant rate: a free end.
equations: "D*c'' = rate"
domain: [0, depth]
conditions: ["c(0) = 0.2", "c(depth) = 0", "c'(depth) = 0"]
constants: {D: 2e-9, rate: 0.02}
parameters: {depth: 1e-4}
exact: "0.2*(1 - x/2e-4)^2"
