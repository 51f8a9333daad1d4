name: Italy, regional measures
description: "An experiment: tune each region's two thresholds (epinet optimize)."
extends: regional.yaml
optimize:
  minimize: total_deaths
  settings:
    controllers.lockdown.close_at: {low: 0.002, high: 0.5, log: true, by: region}
    controllers.lockdown.open_at:
      {low: 0.002, high: 0.5, log: true, by: region, at_most: controllers.lockdown.close_at}
  constraints:
    economic_cost: baseline
    infected_at_end: baseline
    regions_over_capacity: {at_most: 0, probability: 1}
  generations: 200
  population: 72
  members: 32
