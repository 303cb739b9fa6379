"""Benchmarks of robvario.analysis."""
