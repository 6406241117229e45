"""The live streams: their producers and listeners, and how they are stored and recovered."""
