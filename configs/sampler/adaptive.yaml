# Independent proposals from a mixture that is fitted to the posterior; it needs no tuning.
name: adaptive
chains: 4
draws: 1000
