"""What a design hands over to a monitor, and the file that holds it."""
