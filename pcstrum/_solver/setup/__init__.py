"""The loop that carries out plans until the factors are sound, and what it keeps for the next matrix."""
