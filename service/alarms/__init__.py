"""The operator's alarms, which follow from the stored events alone.

`alarm` describes one alarm, and `table` has the rules by which events raise and end alarms. `reader` feeds a
table from the store. `registry` keeps a node's table up to date, and stores what operators do.
"""
