"""Compiled loops over plain arrays. They allocate nothing and check nothing: their callers do both."""
