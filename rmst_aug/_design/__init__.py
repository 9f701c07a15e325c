"""The planner's working parts: where a plan's variance comes from, and what follows from it."""
