# Do the optimisers find the same maximum from a start that is not the truth, and how fast?
model: orange
replicates: 200
seed: 1
designs:
  M5_n7: {units: 5, times: [118, 484, 664, 1004, 1231, 1372, 1582]}
  M30_n20: {units: 30, times: {start: 118, stop: 1582, count: 20}}
simulator: {name: milstein, step: 1}
methods:
  newton: [density=cfe, optimizer=newton, uncertainty=none]
  newton_5_starts: [density=cfe, optimizer=newton, optimizer.starts=5, uncertainty=none]
  nelder_mead: [density=cfe, optimizer=nelder_mead, uncertainty=none]
start: perturbed
