"""The analysis of a whole sheet: each variable on its own, and then the cells across them."""
