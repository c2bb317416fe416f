# How often does each kind of 95% interval cover the truth, with few units and with many?
model: orange
replicates: 1000
seed: 1
designs:
  M5_n20: {units: 5, times: {start: 118, stop: 1582, count: 20}}
  M30_n20: {units: 30, times: {start: 118, stop: 1582, count: 20}}
simulator: {name: milstein, step: 1}
methods:
  wald: [density=cfe, uncertainty=wald]
  profile: [density=cfe, uncertainty=profile]
