"""Results: their schema, their files, and how they print."""
