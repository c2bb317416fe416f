# Is Laplace enough? It matters most where each unit has few times, so that its effects are far from Gaussian.
# The rule with 21 nodes stands for the true integral.
model: orange
replicates: 200
seed: 1
designs:
  M30_n7: {units: 30, times: [118, 484, 664, 1004, 1231, 1372, 1582]}
  M30_n20: {units: 30, times: {start: 118, stop: 1582, count: 20}}
simulator: {name: milstein, step: 1}
methods:
  laplace: [density=cfe, integrator=laplace, uncertainty=none]
  nodes_3: [density=cfe, integrator=gauss_hermite, integrator.nodes=3, uncertainty=none]
  nodes_7: [density=cfe, integrator=gauss_hermite, integrator.nodes=7, uncertainty=none]
  nodes_21: [density=cfe, integrator=gauss_hermite, integrator.nodes=21, uncertainty=none]
  importance: [density=cfe, integrator=importance, integrator.nodes=256, uncertainty=none]
