# For linear SDEs, those that a transform makes linear, and the square-root process.
name: exact
