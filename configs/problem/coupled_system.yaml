# Problem 4 of the paper.
equations:
  - "y1' = cos(x) + y1^2 + y2 - (1 + x^2 + sin(x)^2)"
  - "y2' = 2*x - (1 + x^2)*sin(x) + y1*y2"
domain: [0, 3]
conditions:
  cauchy: ["y1(0) = 0", "y2(0) = 1"]
exact:
  y1: "sin(x)"
  y2: "1 + x^2"
levels:
  size: {low: 60, medium: 120, high: 240}
  points: {low: 70, medium: 130, high: 250}
