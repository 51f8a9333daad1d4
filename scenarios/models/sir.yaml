name: SIR
description: Susceptible, infected, recovered. Every infection counts as detected.
compartments:
  S: {roles: [susceptible, mixing], description: Susceptible}
  I: {roles: [infectious, mixing, detected], description: Infected}
  R: {roles: [mixing], description: Recovered}
parameters:
  beta: {default: 0.25, description: Infections a day by one person when open}
  gamma: {default: 0.1, description: Daily rate of recovery}
  rho: {default: 0.3, maximum: 1, description: Share of contacts left in lockdown}
transmission: beta * (1 - lockdown * (1 - rho))
transitions:
  - {from: S, to: I, rate: infection}
  - {from: I, to: R, rate: gamma}
