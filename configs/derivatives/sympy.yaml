# Symbolic derivatives, compiled to machine code.
name: sympy
