"""Design files: a fitted planner as JSON that a person can read, and that runs no code."""
