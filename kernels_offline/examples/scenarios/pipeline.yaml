# A leak of 2% of the flow opens 300 m from the inlet, while waves come in at both ends.
format: 1
duration: 90
parameters: {size: 0.0025, place: 0.3}   # m3/s, and the fraction of the length

inputs:   # metres of head
  from_inlet: "(1 - exp(-t**2)) * (sin(0.4*t) + 0.3*sin(1.3*t))"
  from_outlet: "(1 - exp(-t**2)) * 0.6*sin(0.7*t)"

faults:
  leak_in: {onset: 30, value: "(1 - place) * size * min(1, elapsed)"}
  leak_out: {onset: 30, value: "place * size * min(1, elapsed)"}
