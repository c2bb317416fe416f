# One Euler-Maruyama step for each transition; for any model.
name: euler
