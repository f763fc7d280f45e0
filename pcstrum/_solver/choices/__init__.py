"""Which factors to make: the first plan, the remedies that revise it, and what the user is told."""
