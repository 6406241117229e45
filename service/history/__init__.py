"""Past estimates and plots, worked out from the stored samples."""
