"""The paper's fronts: HSS matrices found by randomized sampling, and never formed."""
