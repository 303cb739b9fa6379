"""The kriging systems: one global system, or a small one for each target."""
