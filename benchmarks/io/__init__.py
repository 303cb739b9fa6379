"""Benchmarks of robvario.io."""
