"""Experiments: comparisons of estimators, the papers' studies, and the emulation of simulators."""
