"""`pcstrum tune`: the search for good options, and the record of its trials."""
