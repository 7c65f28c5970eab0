# A drug taken every 8 hours, absorbed from the gut and cleared by enzymes that saturate.
equations: ["gut' = doses - ka*gut", "c' = ka*gut/volume - clearance(c)"]
variable: t
domain: [0, 36]
conditions: ["gut(0) = 0", "c(0) = 0"]
constants: {ka: 1.1, volume: 40, dose: 300}
definitions:
  doses: "dose*(delta(t) + delta(t - 8) + delta(t - 16))"
  clearance(u): "1.2*u/(4 + u)"
