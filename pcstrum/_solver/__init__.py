"""The solver behind `factorize`: options, automatic choices and statistics."""
