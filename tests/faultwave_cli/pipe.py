"""A plant that is a pure delay of 1 s, and so is designed in a moment."""

PIPE = """
plant: {Gamma: [1]}
outputs: {y: {}}
faults:
  "=drift": {signal: {degree: 1}, enters: {right: [1]}}
disturbances:
  d: {bound: 1, enters: {output: [1]}}
design: {window: 4, step: 0.02}
alarms: {dwell: 10}
"""
