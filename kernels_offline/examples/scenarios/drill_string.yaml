# The drive's torque, in N·m, varies about the operating point. Then the bit takes 1.5 kN·m more.
format: 1
duration: 70

inputs:
  torque: "(1 - exp(-t**2)) * (800*sin(0.5*t) + 300*sin(2.1*t))"

faults:
  bit_torque: {onset: 30, value: 1.5}
