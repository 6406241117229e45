"""The service's fixed limits, as in docs/reference/limits.md. `settings` has those that can be set."""

JSON_ROWS = 250_000
STREAMS_ON_SOCKET = 10_000
SLOWNESS = 1e6  # steps between the readings of a channel
MODELS = 10_000
PENDING_DESIGNS = 100
DESIGN_SECONDS = 3600.0
DESIGN_BYTES = 16 << 30  # of a worker's data
RECORDINGS = 2  # that a node works on at once
RECORDING_BYTES = 256 << 20
RECORDING_SECONDS = 600.0  # for its upload, and again for the work on it
RECORDING_WORKER_BYTES = 4 << 30
READINGS_BYTES = 16 << 20  # of a body, packed or unpacked
READINGS_IN_BODY = 50_000
READINGS_KEPT = 50_000  # by a stream, for rows that are not yet due
ROWS_FROM_BODY = 1_000_000
LONGEST_WAIT = 86_400.0  # seconds
