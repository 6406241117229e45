# A water main with a short window and a long step, so that its kernels and recordings are small.
format: 1
name: main
template: pipeline

pipeline: {length: 1 km, diameter: 400 mm, wave_speed: 1000, friction: 0.0171894, gravity: 9.8}

channels:
  H_in: {unit: m, offset: 79.563126, std: 0.02, range: [0, 200]}
  Q_in: {unit: m3/s, offset: 0.12542944, std: 0.00025}
  H_out: {unit: m, offset: 77.378769, std: 0.02, jump: 5}
  Q_out: {unit: m3/s, offset: 0.12542944, std: 0.00025}

design: {window: 5, step: 0.05}
alarms: {rise: 1}
