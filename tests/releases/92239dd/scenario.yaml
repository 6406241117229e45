# A leak opens 300 m from the inlet and is mended later, while waves come in at both ends.
format: 1
duration: 48
seed: 7
parameters: {size: 0.005, place: 0.3}

inputs:
  from_inlet: "(1 - exp(-t**2)) * (sin(0.4*t) + 0.3*sin(1.3*t))"
  from_outlet: "(1 - exp(-t**2)) * 0.6*sin(0.7*t)"

faults:
  leak_in: {onset: 16, end: 34, value: "(1 - place) * size * min(1, elapsed)"}
  leak_out: {onset: 16, end: 34, value: "place * size * min(1, elapsed)"}
