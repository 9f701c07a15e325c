"""The analysis within subgroups, and the test of interaction."""
