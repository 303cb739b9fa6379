"""An analysis as one HTML page, for readers who have had no course in geostatistics."""
