# No search: evaluates the likelihood at the model's values, without standard errors.
name: none
starts: 1
