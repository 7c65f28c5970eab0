"""`anf.solve`: piecewise forms by Newton's method, refinement, marching and continuation."""
