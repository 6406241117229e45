# Water against water in counter flow, passing about 300 kW.
format: 1
name: heat_exchanger
template: heat_exchanger

heat_exchanger:
  arrangement: counter
  conductance: 10 kW/K   # UA
  hot_flow: 2 kg/s
  cold_flow: 3 kg/s
  hot_residence_time: 20 s
  cold_residence_time: 12 s

channels:   # offset: the operating point; std: sensor noise
  T_hot_in: {unit: degC, offset: 80, std: 0.05}
  T_cold_in: {unit: degC, offset: 20, std: 0.05}
  T_hot_out: {unit: degC, offset: 44.3, std: 0.05}
  T_cold_out: {unit: degC, offset: 43.8, std: 0.05}

design: {window: 100, step: 0.2}
alarms: {rise: 10}
