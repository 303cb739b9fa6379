"""Speed as ratios to peers in the same run, and accuracy runs too long for the tests."""
