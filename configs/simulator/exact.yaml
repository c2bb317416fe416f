# Draws from the exact transition; by default one step from each row to the next.
name: exact
step: null
