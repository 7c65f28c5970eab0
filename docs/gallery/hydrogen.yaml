# The second s state of hydrogen: an eigenvalue on a half-infinite domain.
equations: "u'' + 2*(1/r + E)*u = 0"
variable: r
domain: [0, inf]
conditions: ["u(0) = 0", "u'(0) = 1", "u(inf) = 0"]
parameters: {E: -0.14}
guess: {u: "r*(1 - r/2)*exp(-0.55*r)"}
exact: "r*(1 - r/2)*exp(-r/2)"
