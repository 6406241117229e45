# The run of Fischer and Deutscher, arXiv:2010.11526, section 5. The onsets and shapes are the paper's.
# It gives no amplitudes; these are large enough for its thresholds too.
format: 1
duration: 280

inputs:
  u1: "(1 - exp(-t**2)) * (2*sin(0.8*t) + cos(2.1*t))"
  u2: "(1 - exp(-t**2)) * (1 + 1.5*sin(0.23*t))"

faults:
  f1: {onset: 70, value: "8*sin(elapsed/3)"}
  f2: {onset: 140, value: "0.25*elapsed"}
  f3: {onset: 210, value: 14}

disturbances:
  wave: "sin(t/2)"
  d1: random
  d2: random
