name: An invented first wave
description: Contacts fall on 20 March and rise again on 1 May. Use it with observe, to try fit.
network: italy
start: 2020-02-25
days: 100
initial: {I: 200, Q: 50, H: 30, R: 20, D: 10}
parameters: {rho: 0.65, alpha: 0.05, psi: 0.02}
changes:
  2020-03-20: {rho: 0.22}
  2020-05-01: {rho: 0.42}
controllers:
  contacts: {type: schedule, lockdown: 1, travel: 0.3}
