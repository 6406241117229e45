"""The times of a table: how they are spelt, which columns hold them, and the seconds that they mean."""
