name: Dengue
description: People and mosquitoes infect each other, as in the Ross-Macdonald model. Rates are invented.
compartments:
  S: {roles: [susceptible, mixing], description: Susceptible}
  I: {roles: [infectious, mixing, detected], description: Infectious}
  R: {roles: [mixing], description: Recovered}
  Sv: {roles: [susceptible], people: false, description: Susceptible mosquitoes}
  Ev: {people: false, description: Exposed mosquitoes}
  Iv: {roles: [infectious], people: false, description: Infectious mosquitoes}
parameters:
  beta: {default: 0.3, description: Bites a day by one mosquito}
  to_person: {default: 0.5, maximum: 1, description: Chance that an infectious bite infects}
  to_mosquito: {default: 0.5, maximum: 1, description: Chance that an infectious person infects}
  gamma: {default: 0.143, description: Daily rate of recovery}
  incubation: {default: 0.1, description: Daily rate at which mosquitoes become infectious}
  turnover: {default: 0.1, description: Daily rate at which mosquitoes die and are replaced}
transmission: beta * to_person
forces:
  biting: {infectious: [I], transmission: beta * to_mosquito}
transitions:
  - {from: S, to: I, rate: infection}
  - {from: I, to: R, rate: gamma}
  - {from: Sv, to: Ev, rate: biting}
  - {from: Ev, to: Iv, rate: incubation}
  - {to: Sv, number: turnover * (Sv + Ev + Iv)}
  - {from: [Sv, Ev, Iv], rate: turnover}
