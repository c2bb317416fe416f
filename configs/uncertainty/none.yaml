# No standard errors, and no checks of the approximations.
name: none
