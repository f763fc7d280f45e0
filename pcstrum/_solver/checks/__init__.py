"""Whether factors and solutions are right: the trial, null vectors, refinement and the audit."""
