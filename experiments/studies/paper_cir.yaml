# Table 3 of Picchini and Ditlevsen (2011): the square-root model. 3,000 fits.
model: cir
replicates: 1000
seed: 2011
designs:
  M5_n7: {units: 5, times: {start: 0, stop: 1, count: 7}}
  M10_n20: {units: 10, times: {start: 0, stop: 1, count: 20}}
  M20_n20: {units: 20, times: {start: 0, stop: 1, count: 20}}
simulator: {name: exact}
methods:
  cfe: [density=cfe, density.order=2, uncertainty=none]
start: truth
