# A shunt fault of 200 A at 30 km on a loaded line. The inputs are the waves V ± Z·I that enter it, in volts.
format: 1
duration: 0.505   # ends on a crest

inputs:
  from_sender: "(1 - exp(-(t/0.02)**2)) * 330e3 * sin(2*pi*50*t)"
  from_receiver: "(1 - exp(-(t/0.02)**2)) * 30e3 * sin(2*pi*50*t - 0.1)"

faults:
  shunt_in: {onset: 0.2, value: "0.7 * 200 * sin(2*pi*50*t)"}
  shunt_out: {onset: 0.2, value: "0.3 * 200 * sin(2*pi*50*t)"}
