"""The kinds of source. Each module's name is a `type` in the configuration; see `bridge.source`.

A module whose name begins with an underscore holds what several of them share.
"""
