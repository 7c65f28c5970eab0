# A fin with a fixed base temperature and a radiating tip.
equations: "k*T'' = h*(T - air)"
domain: [0, 0.2]
conditions:
  - "T(0) = 600"
  - "-k*T'(0.2) = 5e-8*(T(0.2)^4 - air^4)"
constants: {k: 200, h: 4000, air: 290}
