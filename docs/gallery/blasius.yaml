# The boundary layer on a flat plate.
equations: "f''' + f*f''/2 = 0"
domain: [0, inf]
conditions: ["f(0) = 0", "f'(0) = 0", "f'(inf) = 1"]
