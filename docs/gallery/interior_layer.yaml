# A layer at a turning point, a millionth of the interval wide.
equations: "eps*y'' + x*y' = 0"
domain: [-1, 1]
conditions: ["y(-1) = 0", "y(1) = 2"]
constants: {eps: 1e-12}
exact: "1 + erf(x/sqrt(2*eps))"
