name: Italy, tuned regional measures
description: The thresholds that `epinet optimize italy/tuning` finds, to four digits.
extends: regional.yaml
controllers:
  lockdown:
    close_at:
      abruzzo: 0.1667
      aosta: 0.5
      apulia: 0.03535
      basilicata: 0.0689
      calabria: 0.03887
      campania: 0.1373
      emilia: 0.09014
      friuli: 0.08777
      lazio: 0.087
      liguria: 0.05379
      lombardy: 0.07284
      marche: 0.166
      molise: 0.04431
      piedmont: 0.06409
      sardinia: 0.06273
      sicily: 0.03295
      tuscany: 0.07422
      trentino: 0.5
      umbria: 0.5
      veneto: 0.08587
    open_at:
      abruzzo: 0.1667
      aosta: 0.08474
      apulia: 0.03535
      basilicata: 0.0689
      calabria: 0.03887
      campania: 0.1373
      emilia: 0.09014
      friuli: 0.08777
      lazio: 0.087
      liguria: 0.05126
      lombardy: 0.07284
      marche: 0.166
      molise: 0.04431
      piedmont: 0.03917
      sardinia: 0.06273
      sicily: 0.03295
      tuscany: 0.07422
      trentino: 0.5
      umbria: 0.5
      veneto: 0.08587
