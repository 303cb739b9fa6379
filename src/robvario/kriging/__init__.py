"""From a model and data to predictions, and to checks of them."""
