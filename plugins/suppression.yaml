name: Suppression
extends: italy/regional
plugins: [suppression.py]
controllers:
  lockdown: null
  travel: {factor: 0}
  suppress: {type: Suppression, per_100k: 5}
optimize:
  minimize: total_deaths
  settings:
    controllers.suppress.per_100k: {low: 0.1, high: 300, log: true, by: region}
  constraints:
    economic_cost: 509000  # Just under what italy/regional costs, and leaves infected.
    infected_at_end: 30500
    regions_over_capacity: {at_most: 0, probability: 1}
  generations: 150
  population: 72
