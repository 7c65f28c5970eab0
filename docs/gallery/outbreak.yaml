# An epidemic of which only the sick were counted. The data are generated. For anf fit.
equations: ["S' = -b*S*I", "I' = b*S*I - g*I"]
variable: t
domain: [0, 18]
conditions: ["S(0) = 990", "I(0) = I0"]
parameters: {b: 0.01, g: 0.1, I0: 1}
bounds: {g: [0, inf]}
data: outbreak.csv
