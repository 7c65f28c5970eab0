# Problem 2 of the paper.
equations: "y'' - y*y' - y^3 = 0"
domain: [0, 9.5]
conditions:
  dirichlet: ["y(0) = 0.1", "y(9.5) = 2"]
  mixed: ["y(0) = 0.1", "y'(9.5) = 4"]
  neumann: ["y'(0) = 0.01", "y'(9.5) = 4"]
  cauchy: ["y(0) = 0.1", "y'(0) = 0.01"]
  robin: ["y(0) - y'(0) = 0.09", "y(9.5) + y'(9.5) = 6"]
exact:
  y: "1/(10 - x)"
levels:
  size: {low: 90, medium: 180, high: 270}
  points: {low: 90, medium: 180, high: 270}
