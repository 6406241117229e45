# The benchmark without a fault. The bounded disturbances drive each estimate in turn to its threshold.
format: 1
duration: 130

inputs:
  u1: "(1 - exp(-t**2)) * (2*sin(0.8*t) + cos(2.1*t))"
  u2: "(1 - exp(-t**2)) * (1 + 1.5*sin(0.23*t))"

disturbances:
  wave: "sin(t/2)"

worst_case:
  - {estimate: f1, at: 42}
  - {estimate: f2, at: 81}
  - {estimate: f3, at: 120}
