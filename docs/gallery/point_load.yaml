# A simply supported beam under a force at a third of its span.
equations: "EI*w'''' = P*delta(x - 2)"
domain: [0, 6]
conditions: ["w(0) = w''(0) = 0", "w(6) = w''(6) = 0"]
constants: {EI: 8e6, P: 12e3}
exact: "P/EI*(x*(20 - x^2)/9 + max(x - 2, 0)^3/6)"
