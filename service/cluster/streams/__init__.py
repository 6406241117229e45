"""Where the streams of a cluster run. Begin with `placement`, which puts the other modules together."""
