"""Benchmarks of robvario._runtime."""
