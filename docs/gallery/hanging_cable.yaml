# A cable of 120 m between two towers. Its length fixes the horizontal tension H.
equations: "H*y'' = weight*sqrt(1 + y'^2)"
domain: [0, 100]
conditions: ["y(0) = 40", "y(100) = 50", "integral(sqrt(1 + y'^2), 0, 100) = 120"]
constants: {weight: 15}
parameters: {H: 1000}
