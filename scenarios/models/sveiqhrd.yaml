name: SVEIQHRD
description: SIQHRD with a latent stage, vaccination and waning immunity. Its added rates are assumed.
extends: siqhrd
compartments:
  V: {roles: [susceptible, mixing], description: Vaccinated}
  E: {roles: [mixing], description: Exposed}
parameters:
  sigma: {default: 0.33, description: Daily rate of becoming infectious}
  nu: {default: 0, description: Daily rate of vaccination}
  efficacy: {default: 0.85, maximum: 1, description: Share of the risk that vaccination removes}
  omega: {default: 0.003, description: Daily rate at which immunity wanes}
transitions:
  - {from: S, to: E, rate: infection}
  - {from: V, to: E, rate: (1 - efficacy) * infection}
  - {from: S, to: V, rate: nu}
  - {from: V, to: S, rate: omega}
  - {from: R, to: S, rate: omega}
  - {from: E, to: I, rate: sigma}
  - {from: I, to: Q, rate: alpha}
  - {from: I, to: H, rate: psi}
  - {from: I, to: R, rate: gamma}
  - {from: Q, to: H, rate: kappa_h}
  - {from: Q, to: R, rate: eta_q}
  - {from: H, to: Q, rate: kappa_q}
  - {from: H, to: R, rate: eta_h}
  - from: H
    to: D
    rate: zeta_0 + zeta_1 * min(icu_load, 1)
