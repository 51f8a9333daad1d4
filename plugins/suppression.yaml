name: Suppression
extends: italy/regional
plugins: [suppression.py]
controllers:
  lockdown: null
  travel: {factor: 0}
  suppress:
    type: Suppression
    per_100k:  # Found by the search below, started from 5 everywhere.
      abruzzo: 6.789
      aosta: 72.09
      apulia: 2.341
      basilicata: 3.229
      calabria: 2.596
      campania: 1.032
      emilia: 7.381
      friuli: 15.48
      lazio: 1.783
      liguria: 6.076
      lombardy: 5.113
      marche: 7.731
      molise: 4.432
      piedmont: 7.201
      sardinia: 5.798
      sicily: 1.623
      tuscany: 6.772
      trentino: 300
      umbria: 20.91
      veneto: 11.44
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
