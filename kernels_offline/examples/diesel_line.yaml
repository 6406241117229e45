# A diesel line in service, which is started, throttled and stopped. It gives `leak` and `position`.
# The values are a data sheet's. Run `faultwave calibrate` on a healthy day to find small leaks.
format: 1
name: diesel_line
template: pipeline

pipeline:
  sections:                 # from the inlet to the outlet
    - {length: 12 km, diameter: 350 mm}
    - {length: 8 km, diameter: 300 mm}
  wave_speed: 1100 m/s
  friction: 0.019           # Darcy factor at the rated flow
  rated_flow: 360 m3/h
  density: 840 kg/m3
  elevation: 40 m           # of the outlet above the inlet

channels:
  H_in: {unit: bar}
  Q_in: {unit: m3/h}
  H_out: {unit: bar}
  Q_out: {unit: m3/h}

design:
  estimator: marching
  step: 0.25
  windows: [5, 20, 80, 320]

combinations:
  leak: {advice: "Stop the pump, close both block valves, and send a patrol to the place shown."}
