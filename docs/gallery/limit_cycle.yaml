# Van der Pol's cycle, with time scaled by the unknown period T.
equations: "u'' - T*(1 - u^2)*u' + T^2*u = 0"
variable: s
domain: [0, 1]
conditions: ["u(0) = u(1)", "u'(0) = u'(1)", "u'(0) = 0"]
parameters: {T: 6.3}
guess: {u: "2*cos(2*pi*s)"}
