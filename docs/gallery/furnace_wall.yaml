# Firebrick, insulation and steel. The flux q is continuous where the conductivity jumps.
equations: "q' = 0"
domain: [0, 0.31]
conditions: ["T(0) = 1100", "q(0.31) = h*(T(0.31) - 25)"]
constants: {h: 12}
definitions:
  k: "if(x < 0.2, 1.1 + 4e-4*T, if(x < 0.3, 0.15, 45))"
  q: "-k*T'"
