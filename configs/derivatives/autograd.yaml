# Reverse-mode automatic differentiation with the autograd package.
name: autograd
