# The vibrations of a molecule in a Morse potential. For anf eigen.
equations: "-psi'' + V*psi = E*psi"
domain: [-inf, inf]
conditions: "psi(-inf) = psi(inf) = 0"
definitions: {V: "64*(1 - exp(-x))^2"}
eigenvalue: E
count: 6
