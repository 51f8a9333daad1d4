name: Measles
description: SEIR with births, deaths and seasons, after Keeling and Rohani (2008), chapter 5.
compartments:
  S: {roles: [susceptible, mixing], description: Susceptible}
  E: {roles: [mixing], description: Exposed}
  I: {roles: [infectious, mixing, detected], description: Infectious}
  R: {roles: [mixing], description: Immune, counts_as: []}
parameters:
  beta: {default: 3.42, description: Infections a day by one person on average over the year}
  swing: {default: 0.1, maximum: 1, description: Rise of transmission in midwinter}
  sigma: {default: 0.125, description: Daily rate of becoming infectious}
  gamma: {default: 0.2, description: Daily rate of recovery}
  births: {default: 0.02, description: Births a year for each person}
  deaths: {default: 0.02, description: Deaths a year from other causes for each person}
  coverage: {default: 0, maximum: 1, description: Share of the newborn made immune by a vaccine}
  rho: {default: 0.7, maximum: 1, description: Share of contacts left in lockdown}
transmission: beta * (1 + swing * cos(2 * pi * day_of_year / 365)) * (1 - lockdown * (1 - rho))
transitions:
  - {from: S, to: E, rate: infection}
  - {from: E, to: I, rate: sigma}
  - {from: I, to: R, rate: gamma}
  - {to: S, number: (1 - coverage) * births / 365 * population}
  - {to: R, number: coverage * births / 365 * population}
  - {from: [S, E, I, R], rate: deaths / 365}
