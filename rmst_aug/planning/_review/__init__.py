"""The blinded review: from pooled data to each arm's curve, and so to a new size."""
