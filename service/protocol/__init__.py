"""The frames that producers send and the messages that they get, apart from any socket or stream."""
