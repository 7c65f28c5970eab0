# A shot with air drag, until it lands.
equations: ["x'' = -drag*speed*x'", "y'' = -9.81 - drag*speed*y'"]
variable: t
domain: [0, inf]
conditions: ["x(0) = y(0) = 0", "x'(0) = 200*cos(angle)", "y'(0) = 200*sin(angle)"]
constants: {drag: 4e-4, angle: 40*pi/180}
definitions: {speed: "sqrt(x'^2 + y'^2)"}
until: "y = 0"
