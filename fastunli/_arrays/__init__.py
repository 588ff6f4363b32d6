"""Turn users' containers into plain arrays: their axes, their labels, and how they align."""
