"""Where frames come from: a random draw, or a table that is replayed."""
