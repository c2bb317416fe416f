"""Results as one self-contained HTML page, and the figures on it."""
