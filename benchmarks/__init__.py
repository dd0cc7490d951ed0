"""The speed and memory targets, each a ratio or a size measured in one run."""
