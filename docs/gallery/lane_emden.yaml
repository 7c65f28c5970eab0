# A singular end, typed as it stands.
equations: "y'' + 2*y'/r + y^5 = 0"
variable: r
domain: [0, 10]
conditions: ["y(0) = 1", "y'(0) = 0"]
exact: "1/sqrt(1 + r^2/3)"
