# The inverse Hessian; intervals are taken on the log or logit scale, so they respect bounds.
name: wald
