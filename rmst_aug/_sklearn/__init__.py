"""What our estimators share, and looking inside those of scikit-learn."""
