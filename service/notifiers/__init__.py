"""Tells other systems of alarms.

`interface` says what a notifier provides, and `webhook` and `alertmanager` are the notifiers. `delivery`
posts their messages, and `registry` starts one delivery for each URL in the settings.
"""
