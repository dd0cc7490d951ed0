"""Batches on Ray: one driver, started by the command line or by the planner."""
