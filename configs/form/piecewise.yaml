# Refines itself: optimizer, network, size and seed do not apply, and the grid only measures.
_target_: anf.study.scenario.Piecewise
# null takes the tol of the problem file, or else that of anf.solve.
tol: null
