name: SIQHRD
description: The model of Della Rossa et al. (2020), with the last national window of their Table S3.
solver: euler  # The paper fits and runs its rates as daily steps.
compartments:
  S: {roles: [susceptible, mixing], description: Susceptible}
  I: {roles: [infectious, mixing], description: Infected}
  Q: {roles: [detected], description: Quarantined}
  H: {roles: [hospital, detected], description: In hospital}
  R: {roles: [mixing], description: Recovered}
  D: {roles: [dead, detected], description: Dead}
parameters:
  beta: {default: 0.4, description: Infections a day by one person at full contact}
  gamma: {default: 0.07, description: Daily rate of recovery without detection}
  rho: {default: 0.298, maximum: 1, description: Share of contacts left in lockdown}
  relax_factor: {default: 3, description: Factor by which contacts grow when open}
  alpha: {default: 0.019, description: Daily rate of detection and quarantine}
  psi: {default: 0.056, description: Daily rate of admission without quarantine}
  kappa_h: {default: 0, description: Daily rate of admission from quarantine}
  kappa_q: {default: 0.08, description: Daily rate of discharge into quarantine}
  eta_q: {default: 0.028, description: Daily rate of recovery in quarantine}
  eta_h: {default: 0, description: Daily rate of recovery in hospital}
  zeta_0: {default: 0.02, description: Daily death rate in hospital with empty ICUs}
  zeta_1: {default: 0, description: Added daily death rate with full ICUs}
  icu_share: {default: 0.1, maximum: 1, description: Share of hospital patients in intensive care}
transmission: beta * (lockdown * rho + (1 - lockdown) * min(1, relax_factor * rho))
transitions:
  - {from: S, to: I, rate: infection}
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
