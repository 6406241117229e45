"""Running a monitor over a recording."""
