# Table 1 of Picchini and Ditlevsen (2011): the order-2 expansion against Euler's density. 8,000 fits.
model: orange
replicates: 1000
seed: 2011
designs:
  M5_n7: {units: 5, times: [118, 484, 664, 1004, 1231, 1372, 1582]}
  M5_n20: {units: 5, times: {start: 118, stop: 1582, count: 20}}
  M30_n7: {units: 30, times: [118, 484, 664, 1004, 1231, 1372, 1582]}
  M30_n20: {units: 30, times: {start: 118, stop: 1582, count: 20}}
simulator: {name: milstein, step: 1}
methods:
  cfe: [density=cfe, density.order=2, uncertainty=none]
  euler: [density=euler, uncertainty=none]
start: truth
