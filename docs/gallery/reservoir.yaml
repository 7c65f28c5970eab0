# A flood passing a reservoir: the inflow is a table in time, and the area one in the level.
equations: "area(h)*h' = 3600*(inflow(t) - 30*max(h - 2, 0)^1.5)"
variable: t
domain: [0, 48]
conditions: "h(0) = 1.5"
functions:
  inflow: {file: reservoir_inflow.csv}
  area: {x: [0, 1, 2, 3, 5], y: [4e5, 7e5, 9e5, 1.2e6, 2e6], interpolation: cubic}
