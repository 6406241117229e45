"""The frames that producers send and the messages that they get, and the kinds of alarm, apart from any
socket or stream.
"""
