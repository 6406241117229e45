# 3 km of 5-inch steel drill pipe, turning at 120 rpm.
format: 1
name: drill_string
template: drill_string

drill_string:
  length: 3000 m
  outer_diameter: 127 mm
  inner_diameter: 108.6 mm
  drive_inertia: 2000 kg m2
  bit_inertia: 150 kg m2          # the bit and its drill collars
  drive_damping: 400 N m s
  string_damping: 0.03 N m s/m    # the mud's drag

channels:   # offset: the operating point; std: sensor noise
  torque: {unit: kNm, offset: 11, std: 0.1}
  speed: {unit: rpm, offset: 120, std: 0.2}

design: {window: 10, step: 0.01}
alarms: {rise: 1}
