"""Speaks to NATS and JetStream, and knows nothing of what Faultwave keeps there."""
