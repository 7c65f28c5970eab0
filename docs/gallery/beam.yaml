# A cantilever with a load on its outer half.
equations: "w'''' = -step(x - 1)"
domain: [0, 2]
conditions: ["w(0) = w'(0) = 0", "w''(2) = w'''(2) = 0"]
exact: "x^3/6 - 3*x^2/4 - step(x - 1)*(x - 1)^4/24"
