"""The public functions that krige and cross-validate, robustly if asked."""
