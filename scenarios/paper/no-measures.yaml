name: No measures
description: Every region reopens for good (Figure S2 of the paper).
network: italy-preprint
start: 2020-05-03
days: 364
ensemble:
  members: 10000
  seed: 1
  spread: 0.2
  vary: [alpha, psi, kappa_h, kappa_q, eta_q, eta_h, I]
