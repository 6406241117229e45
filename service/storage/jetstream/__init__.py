"""The store that several nodes share, on NATS JetStream. It needs the extra `faultwave[cluster]`."""
