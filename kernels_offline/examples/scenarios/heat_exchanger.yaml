# The inlets wander about the operating point. First 8 kW is lost, and later the hot outlet reads 1 K high.
format: 1
duration: 900

inputs:
  T_hot_in: "(1 - exp(-(t/20)**2)) * (3*sin(t/25) + sin(t/7))"
  T_cold_in: "(1 - exp(-(t/20)**2)) * 2*sin(t/40)"

faults:
  lost_heat: {onset: 200, value: 8000}
  sensor_offset: {onset: 600, value: 1}
