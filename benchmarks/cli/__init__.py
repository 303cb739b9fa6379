"""Benchmarks of robvario.cli."""
