"""Expression graphs: built by arithmetic, differentiated, split into sums, and compiled."""
