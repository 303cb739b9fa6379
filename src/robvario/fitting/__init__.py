"""From lags, or from the samples themselves, to a model."""
