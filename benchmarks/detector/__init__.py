"""Benchmarks of robvario.detector."""
