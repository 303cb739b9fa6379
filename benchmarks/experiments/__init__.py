"""Benchmarks of the emulator."""
