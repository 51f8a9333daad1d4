name: Cholera
description: The ill shed bacteria into the water that others drink, after Codeço (2001).
compartments:
  S: {roles: [susceptible, mixing], description: Susceptible}
  I: {roles: [mixing, detected], description: Ill}
  R: {roles: [mixing], description: Recovered}
  B: {roles: [infectious], people: false, description: Bacteria per millilitre}
parameters:
  beta: {default: 1, description: Daily rate of drinking untreated water}
  dose: {default: 1e6, description: Concentration that infects half of those who drink}
  gamma: {default: 0.2, description: Daily rate of recovery}
  shedding: {default: 100, description: What one ill person adds to the concentration in a day}
  decay: {default: 0.33, description: Daily rate at which the bacteria die}
  turnover: {default: 0.0001, description: Daily rate of birth and of death from other causes}
transitions:
  - {from: S, to: I, rate: beta * B / (dose + B)}
  - {from: I, to: R, rate: gamma}
  - {to: B, number: shedding * I}
  - {from: B, rate: decay}
  - {to: S, number: turnover * population}
  - {from: [S, I, R], rate: turnover}
