# The streams in the pinned stores. Each gets the scenario's samples, and the service is killed once it
# has acknowledged `killed_at` of them. From the first seq in `missing` up to the second, Q_in has no value.
# The model `designed` was uploaded as a model file, and `uploaded` as a kernel file.

# The leak is isolated, its alarm is acknowledged, and the window holds a bridged sample.
confirmed:
  settings: {model: designed}
  killed_at: 600
  missing: [580, 581]

# The leak is only suspected, and the kill comes amid a run of bridged samples.
suspected:
  settings: {model: uploaded, thresholds: {leak: 0.002}}
  killed_at: 400
  missing: [398, 401]

# Nothing has happened yet. A quiet monitor is seldom saved, so samples follow its last saved state.
healthy:
  settings: {model: uploaded}
  killed_at: 310
  missing: [0, 0]

# A gap has made the stream blind, and its window is not yet full again.
blind:
  settings: {model: designed}
  killed_at: 200
  missing: [150, 160]
