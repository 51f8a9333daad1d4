name: Italy, what matters
description: "An experiment: each rate and threshold within 20% of its value (epinet sensitivity)."
extends: regional.yaml
sensitivity:
  samples: 2048
  settings:
    parameters.rho: &fifth {low: 0.8, high: 1.2, relative: true}
    parameters.relax_factor: *fifth
    parameters.gamma: *fifth
    parameters.alpha: *fifth
    parameters.psi: *fifth
    parameters.kappa_q: *fifth
    parameters.eta_h: *fifth
    parameters.zeta_0: *fifth
    initial.I: *fifth
    controllers.lockdown.close_at: *fifth
    controllers.lockdown.open_at: *fifth
    controllers.travel.factor: *fifth
