# Problem 5 of the paper.
equations:
  - "y1' = -10*y1 + 6*y2"
  - "y2' = 13.5*y1 - 10*y2"
domain: [0, 5]
conditions:
  cauchy: ["y1(0) = 4/3*e", "y2(0) = 0"]
exact:
  y1: "2/3*e*(exp(-x) + exp(-19*x))"
  y2: "e*(exp(-x) - exp(-19*x))"
levels:
  size: {low: 60, medium: 120, high: 240}
  points: {low: 70, medium: 130, high: 250}
