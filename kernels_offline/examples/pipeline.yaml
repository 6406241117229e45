# A water main, with a pressure gauge and a flow meter at each end. It gives `leak` and `position`.
# A flow meter's offset looks like a leak at that end.
format: 1
name: pipeline
template: pipeline

pipeline:
  length: 1000          # m; text such as "1 km" will also do
  diameter: 0.4         # m, the bore
  wave_speed: 1000      # m/s
  friction: 0.0171894   # Darcy factor
  gravity: 9.8

channels:   # offset: the steady reading; std: the noise of one sample
  H_in: {unit: m, offset: 79.563126, std: 0.02}
  Q_in: {unit: m3/s, offset: 0.12542944, std: 0.00025}
  H_out: {unit: m, offset: 77.378769, std: 0.02}
  Q_out: {unit: m3/s, offset: 0.12542944, std: 0.00025}

design: {window: 10, step: 0.01}
alarms: {rise: 1}
