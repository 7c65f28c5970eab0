# Problem 1 of the paper.
equations: "y' = -50*(y - cos(x))"
domain: [0, 1.5]
conditions:
  cauchy: ["y(0) = 0.15"]
exact:
  y: "(0.15 - 2500/2501)*exp(-50*x) + 50/2501*sin(x) + 2500/2501*cos(x)"
levels:
  size: {low: 36, medium: 72, high: 144}
  points: {low: 40, medium: 80, high: 160}
