"""The working parts of the analyses: checked options, and the four steps run on one trial."""
