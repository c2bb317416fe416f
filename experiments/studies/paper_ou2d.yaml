# Table 2 of Picchini and Ditlevsen (2011): the two-dimensional Ornstein-Uhlenbeck model. 2,000 fits.
model: ou2d
replicates: 1000
seed: 2011
designs:
  M7_n20: {units: 7, times: {start: 0, stop: 1, count: 20}}
  M20_n20: {units: 20, times: {start: 0, stop: 1, count: 20}}
simulator: {name: euler, step: 0.001}
methods:
  cfe: [density=cfe, density.order=2, uncertainty=none]
start: truth
