"""The store that several nodes share, on NATS JetStream. It needs the extra `faultwave[cluster]`.

`client` speaks to NATS, and `layout` names and creates what is kept there. `guard` notices if that is lost,
and `gauge` how full it is. `entries`, `events`, `files`, `claims` and `logs` each keep one kind of data,
and `store` puts them behind the storage interface.
"""
