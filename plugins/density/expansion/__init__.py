"""The closed-form expansion: one recursion, over whichever algebra the model's drift allows."""
