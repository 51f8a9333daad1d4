name: SEIR
description: SIR with a latent stage. People count as detected when they become infectious.
compartments:
  S: {roles: [susceptible, mixing], description: Susceptible}
  E: {roles: [mixing], description: Exposed}
  I: {roles: [infectious, mixing, detected], description: Infectious}
  R: {roles: [mixing], description: Recovered}
parameters:
  beta: {default: 0.25, description: Infections a day by one person when open}
  sigma: {default: 0.2, description: Daily rate of becoming infectious}
  gamma: {default: 0.1, description: Daily rate of recovery}
  rho: {default: 0.3, maximum: 1, description: Share of contacts left in lockdown}
transmission: beta * (1 - lockdown * (1 - rho))
transitions:
  - {from: S, to: E, rate: infection}
  - {from: E, to: I, rate: sigma}
  - {from: I, to: R, rate: gamma}
