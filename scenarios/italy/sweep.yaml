name: Italy, thresholds and reopening
description: "An experiment: a grid of closing thresholds and of contacts when open (epinet sweep)."
extends: regional.yaml
ensemble: {members: 1000}
controllers:
  lockdown: {open_at: 0.05}
sweep:
  grid:
    controllers.lockdown.close_at: [0.05, 0.1, 0.2, 0.3, 0.5]
    parameters.relax_factor: {low: 1.5, high: 3, count: 4}
