"""The numerical core: neighbour searches, kriging systems, the likelihood and its optimiser."""
