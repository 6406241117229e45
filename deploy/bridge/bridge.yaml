service:
  url: http://faultwave:8000
  token: {file: /run/secrets/admin_token}
buffer: {file: /data/bridge.buffer}
sources:
  plant:
    type: mqtt
    url: mqtt://broker:1883
    value: value
    time: time
    streams:
      bridged-line:
        H_in: line/H_in
        Q_in: line/Q_in
        H_out: line/H_out
        Q_out: line/Q_out
