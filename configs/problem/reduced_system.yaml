# Problem 6 of the paper: problem 2 as a first-order system.
equations:
  - "y1' = y2"
  - "y2' = y1*y2 + y1^3"
domain: [0, 9.5]
conditions:
  dirichlet: ["y1(0) = 0.1", "y1(9.5) = 2"]
  mixed: ["y1(0) = 0.1", "y2(9.5) = 4"]
  neumann: ["y2(0) = 0.01", "y2(9.5) = 4"]
  cauchy: ["y1(0) = 0.1", "y2(0) = 0.01"]
exact:
  y1: "1/(10 - x)"
  y2: "1/(10 - x)^2"
levels:
  size: {low: 180, medium: 270, high: 360}
  points: {low: 180, medium: 270, high: 360}
