# One phase of a 220 kV overhead line, sampled at 10 kHz. Both currents count towards the receiving end.
format: 1
name: transmission_line
template: transmission_line

transmission_line:
  length: 100 km
  resistance: 0.06 ohm/km
  inductance: 1.3 mH/km
  capacitance: 9 nF/km
  frequency: 50 Hz

channels:   # instantaneous values; std: sensor noise
  V_in: {unit: kV, std: 0.1}
  I_in: {unit: A, std: 1}
  V_out: {unit: kV, std: 0.1}
  I_out: {unit: A, std: 1}

design: {window: 0.04, step: 0.0001}
alarms: {rise: 0.02}
