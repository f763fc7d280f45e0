"""The analysis of a large matrix by all ranks: they cut the graph into subdomains, and each takes some."""
