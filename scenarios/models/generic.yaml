name: Generic
description: SEIR with hospital stays and deaths, for priors that are made from the data.
solver: euler  # Its rates are fitted as daily steps.
compartments:
  S: {roles: [susceptible, mixing], description: Susceptible}
  E: {roles: [mixing], description: Exposed}
  I: {roles: [infectious, mixing, detected], description: Infectious}
  A: {description: About to be admitted}
  H: {roles: [hospital], description: In hospital}
  F: {description: Fatally ill}
  R: {roles: [mixing], description: Recovered}
  D: {roles: [dead], description: Dead}
parameters:
  beta: {default: 0.52, description: Infections a day by one person when open and at the usual level}
  sigma: {default: 0.5, maximum: 1, description: Daily rate of becoming infectious}
  gamma: {default: 0.5, maximum: 1, description: Daily rate of ceasing to be infectious}
  rho: {default: 0.6, maximum: 1, description: Share of contacts left in lockdown}
  usual: {default: 0.001, description: Share of people who are usually infectious}
  reaction: {default: 0.07, description: Elasticity with which contacts fall as that share rises}
  detected: {default: 0.3, description: Share of the infections that are reported as cases}
  admitted: {default: 0.02, maximum: 1, description: Share of the infected who go to hospital}
  days_to_admission: {default: 5, minimum: 1, description: Mean days from leaving I to admission}
  discharge: {default: 0.085, description: Daily rate of leaving hospital alive}
  mortality: {default: 0.015, description: Daily rate at which patients become fatally ill}
  days_to_death: {default: 5, minimum: 1, description: Mean days from then to the reported death}
  icu_share: {default: 0.15, maximum: 1, description: Share of hospital patients in intensive care}
transmission: >-
  beta * (1 - lockdown * (1 - rho)) * ((usual * population + 1) / (I + 1)) ** reaction
transitions:
  - {from: S, to: E, rate: infection}
  - {from: E, to: I, rate: sigma}
  - {from: I, to: A, rate: gamma * admitted}
  - {from: I, to: R, rate: gamma * (1 - admitted)}
  - {from: A, to: H, rate: 1 / days_to_admission}
  - {from: H, to: R, rate: discharge}
  - {from: H, to: F, rate: mortality}
  - {from: F, to: D, rate: 1 / days_to_death}
