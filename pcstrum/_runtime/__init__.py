"""Threads, tasks and memory for the compiled layers."""
