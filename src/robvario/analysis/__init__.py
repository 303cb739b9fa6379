"""The whole analysis, from samples to outliers, a model and a map. Start at `chain.py`."""
