# Problem 3 of the paper.
equations: "x^2*y'' + x*y' + x^2*y = 0"
domain: [0, 10]
conditions:
  cauchy: ["y(0) = 1", "y'(0) = 0"]
exact:
  y: "besselj(0, x)"
levels:
  size: {low: 90, medium: 180, high: 270}
  points: {low: 90, medium: 180, high: 270}
