"""The whole analysis of one variable: from samples to outliers, a model and a map."""
