name: Generic, for policies
description: The generic model with lasting transmission, late reports and vaccines, to judge policies on.
extends: generic
compartments:
  V: {roles: [mixing], description: Protected by a vaccine}
  # A tally beside the people. It follows every infection, and `detected` of them are reported.
  P: {people: false, description: Infections before a test}
  Q: {people: false, description: Infections before a report}
  U: {people: false, description: Infections just past a report}
parameters:
  beta: {default: 0.35, description: Infections a day by one person at a baseline of 1}
  sigma: 0.35
  gamma: 0.35
  detected: 0.4
  days_to_admission: {default: 7, minimum: 0}
  days_to_death: {minimum: 0}
  baseline: {default: 1, description: Factor on transmission whose changes last}
  generation: {default: 1, minimum: 0.4, description: Factor on the days between infections}
  days_to_report: {default: 6, minimum: 2, description: Mean days from leaving E to the report}
  lateness: {default: 1, description: Factor on the days to a report and to admission}
  depletion: {default: 1, description: Power with which past infections slow the spread}
  reaction: {default: 0, minimum: -10, description: Elasticity with which contacts fall as U rises}
  alarm: {default: 0, minimum: -10, description: Their further fall with the square root of U}
  fewest: {default: 0.01, minimum: 1.0e-9, description: Below this multiple of usual nobody reacts further}
  most: {default: 10, description: Nor above this one}
# A longer generation makes the same growth a larger reproduction number: hence the power.
# Unseen infections and uneven contacts change how soon an epidemic burns out: hence `depletion`.
transmission: >-
  beta / generation * (1 - lockdown * (1 - rho))
  * max(S / (population - V), 0.25) ** (depletion - 1) * (baseline
  * min(max(U / (usual * population), fewest), most) ** -reaction
  * exp(alarm * (1 - sqrt(min(max(U / (usual * population), fewest), most))))) ** generation
transitions:
  - {from: S, to: E, rate: infection}
  - {from: E, to: I, rate: sigma / generation}
  - {from: I, to: A, rate: gamma / generation * admitted}
  - {from: I, to: R, rate: gamma / generation * (1 - admitted)}
  - {from: A, to: H, rate: "1 / max(days_to_admission * lateness, 1)"}
  - {from: H, to: R, rate: discharge}
  - {from: H, to: F, rate: mortality}
  - {from: F, to: D, rate: "1 / max(days_to_death, 1)"}
  - {to: P, number: sigma / generation * E}
  - {from: P, to: Q, rate: "2 / max(days_to_report * lateness, 2)"}
  - {from: Q, to: U, rate: "2 / max(days_to_report * lateness, 2)"}
  - {from: U, rate: gamma}
