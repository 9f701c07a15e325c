"""The tipping-point analysis and the re-randomization test."""
