name: Italy, tuned regional measures
description: The thresholds that `epinet optimize italy/tuning` finds, to four digits.
extends: regional.yaml
controllers:
  lockdown:
    close_at:
      abruzzo: 0.1703
      aosta: 0.5
      apulia: 0.03936
      basilicata: 0.06713
      calabria: 0.04405
      campania: 0.1343
      emilia: 0.08069
      friuli: 0.07208
      lazio: 0.08749
      liguria: 0.05115
      lombardy: 0.0632
      marche: 0.1671
      molise: 0.5
      piedmont: 0.04897
      sardinia: 0.05925
      sicily: 0.03739
      tuscany: 0.05541
      trentino: 0.5
      umbria: 0.2651
      veneto: 0.07398
    open_at:
      abruzzo: 0.1703
      aosta: 0.5
      apulia: 0.03936
      basilicata: 0.06713
      calabria: 0.04405
      campania: 0.1343
      emilia: 0.08069
      friuli: 0.07208
      lazio: 0.08749
      liguria: 0.05115
      lombardy: 0.0632
      marche: 0.1671
      molise: 0.02806
      piedmont: 0.04897
      sardinia: 0.05925
      sicily: 0.03739
      tuscany: 0.05541
      trentino: 0.5
      umbria: 0.2651
      veneto: 0.07398
