# The density's own derivatives if it brings them, sympy for a symbolic density, else autograd.
name: auto
