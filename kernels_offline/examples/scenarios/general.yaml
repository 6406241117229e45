# Each fault of the general example in turn, with every other signal active.
format: 1
duration: 165

inputs:
  u1: "(1 - exp(-t**2)) * (sin(0.9*t) + 0.5*cos(2.3*t))"
  u2: "(1 - exp(-t**2)) * (0.5 + sin(0.4*t))"

faults:
  fouling: {onset: 30, value: "1 + 0.02*elapsed"}
  wobble: {onset: 75, value: "2*sin(1.7*elapsed)"}
  offset: {onset: 120, value: 1.5}

disturbances:
  hum: "0.5*sin(3.1*t)"
  ripple: random
  jitter: random
