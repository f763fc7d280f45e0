"""The `pcstrum` command, built on the public interface."""
